"""scikit-build-core, except that an sdist from a git checkout holds the tracked files alone."""

import re
import subprocess
from pathlib import Path
from typing import Any

from scikit_build_core import build
from scikit_build_core.build import *  # noqa: F403


def build_sdist(sdist_directory: str, config_settings: dict[str, Any] | None = None) -> str:
    settings = dict(config_settings or {})
    if Path(".git").exists():
        names = subprocess.check_output(["git", "ls-files", "-z"], text=True).split("\0")[:-1]
        patterns = ["/" + re.sub(r"([][*?\\])", r"\\\1", name) for name in names]
        settings |= {"sdist.inclusion-mode": "explicit", "sdist.include": patterns}
    return build.build_sdist(sdist_directory, settings)
