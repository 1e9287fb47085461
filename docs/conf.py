"""Sphinx settings, and the directives that print the commands' help and the table of support."""

import doctest
from collections import defaultdict
from importlib import import_module
from typing import Any

from docutils import nodes
from sphinx.util.docutils import SphinxDirective
from typer.testing import CliRunner

import quatreg
from quatreg.cli.main import build

project = "quatreg"
author = "The quatreg contributors"
copyright = author
release = quatreg.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.doctest"]
exclude_patterns = ["_build"]
html_theme = "furo"
html_title = "quatreg"
html_static_path = ["tables.css"]
html_css_files = ["tables.css"]
default_role = "literal"
myst_heading_anchors = 3
autodoc_member_order = "bysource"
autodoc_typehints = "none"
doctest_default_flags = doctest.ELLIPSIS
doctest_global_setup = """
import contextlib, tempfile
import numpy as np
import quatreg
_scope = contextlib.ExitStack()
_scope.enter_context(contextlib.chdir(_scope.enter_context(tempfile.TemporaryDirectory())))
"""
doctest_global_cleanup = "_scope.close()"


class Commands(SphinxDirective):
    def run(self) -> list[nodes.Node]:
        app, sections = build(), list[nodes.Node]()
        for command in app.registered_commands:
            name = command.name or getattr(command.callback, "__name__", "")
            text = CliRunner().invoke(app, [name, "--help"], prog_name="quatreg").output
            section = nodes.section(ids=[f"command-{name}"])
            section += [nodes.title(text=name), nodes.literal_block(text, text, language="text")]
            sections.append(section)
        return sections


class Support(SphinxDirective):
    """One row for the functions that declare the same things to `public`."""

    def run(self) -> list[nodes.Node]:
        rows = defaultdict[tuple[str, ...], list[str]](list)
        for prefix in ("", "fft.", "tensor.", "dual.", "split."):
            module = import_module(f"quatreg.{prefix}".rstrip("."))
            for name in module.__all__:
                if declared := getattr(getattr(module, name), "declaration", None):
                    forms = (declared.dask, declared.gradient, declared.operator)
                    marks = ("yes" if form else "no" for form in forms)
                    rows[declared.runs_on.value, *marks].append(f"`{prefix}{name}`")
        lines = ["functions | computed on | Dask | gradients | operators", "-|-|-|-|-"]
        for row in sorted(rows, key=lambda row: (-row.count("yes"), row)):
            lines.append(" | ".join([", ".join(rows[row]), *row]))
        return self.parse_text_to_nodes("\n".join(lines))


def setup(app: Any) -> None:
    app.add_directive("support", Support)
    app.add_directive("commands", Commands)
