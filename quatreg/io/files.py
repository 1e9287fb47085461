"""Opening inputs and replacing outputs, so that errors name their cause and nothing is lost."""

import gzip
import io
import os
import re
import secrets
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import BinaryIO, TypeAlias

from quatreg.errors import InputError, OutOfMemoryError, QuatregError
from quatreg.runtime.memory import check_memory, format_bytes
from quatreg.runtime.settings import limit
from quatreg.text import decode

PathLike: TypeAlias = str | os.PathLike[str]
_GZIP_MARK = b"\x1f\x8b\x08"


@contextmanager
def reading(path: PathLike, kind: str) -> Iterator[Path]:
    """Yield the path of an existing file. Any reader's error becomes one that names the file.

    :param path: the file.
    :param kind: what messages call the file.
    :returns: a context manager.
    :raises InputError: if the file is missing, or the block fails to read it.

    .. seealso:: `replacing`

    >>> from quatreg import io
    >>> io.write_table("t.csv", ["x", "y", "z"], [[1, 2, 3], [4, 5, 6]])
    >>> with io.reading("t.csv", "table") as path:
    ...     print(path.name)
    t.csv
    """
    file = Path(path).expanduser()
    try:
        if not file.exists():
            is_url = ":/" in os.fspath(path)[2:]
            advice = "URLs are not fetched: download it first." if is_url else "Check the path."
            raise InputError(f"No such file. {advice}")
        if not file.is_file():
            raise InputError("It is a folder or a device, not a file.")
        if file.stat().st_size == 0:
            raise InputError("The file is empty.")
        yield file
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    except (QuatregError, Warning):
        raise
    except MemoryError as error:
        raise OutOfMemoryError(f"{path}: Out of memory while reading it ({error}).") from error
    # Third-party decoders raise errors of every type on damaged files.
    except Exception as error:
        cause = getattr(error, "strerror", None) or str(error) or type(error).__name__
        raise InputError(
            f"{path}: Cannot read it as {kind}; it may be truncated or damaged ({cause})."
        ) from error


@contextmanager
def unpacked(file: Path) -> Iterator[Path]:
    """The file itself, or if gzip has compressed it, a temporary copy of its contents."""
    with file.open("rb") as stream:
        is_packed = stream.read(len(_GZIP_MARK)) == _GZIP_MARK
    if not is_packed:
        yield file
        return
    with TemporaryDirectory() as folder:
        plain = Path(folder, file.stem if file.suffix.lower() == ".gz" else file.name)
        with gzip.open(file) as source, plain.open("wb") as target:
            while piece := source.read(2**20):
                check_limit("max_unpacked_bytes", target.tell() + len(piece), "It unpacks to over")
                target.write(piece)
        yield plain


def read_text(path: PathLike) -> str:
    """A file in UTF-8, UTF-16, UTF-32 or a Windows code page, with plain line ends.

    :param path: the file.
    :returns: a string.
    :raises InputError: if the file is missing, damaged or beyond the limits.

    .. seealso:: `read_numbers`

    >>> from quatreg import io
    >>> io.write_table("t.csv", ["x", "y", "z"], [[1, 2, 3], [4, 5, 6]])
    >>> io.read_text("t.csv").split()
    ['x,y,z', '1,2,3', '4,5,6']
    """
    with reading(path, "text") as given, unpacked(given) as file:
        return decode(file)


def check_limit(name: str, claimed: int, what: str) -> None:
    """Refuse a file, before decoding it, if its header claims more than a limit allows."""
    allowed = limit(name)
    show = "{:,} pixels".format if name == "max_pixels" else format_bytes
    if claimed > allowed:
        raise InputError(
            f"{what} {show(claimed)}, over the limit of {show(allowed)}. To raise it, set "
            f"QUATREG_{name.upper()}, or {name} under [limits] in the config file."
        )


def check_matrix_bytes(claimed: int) -> None:
    check_limit("max_matrix_bytes", claimed, "Its data would take")
    check_memory(claimed, "Reading this file")


def check_suffix(path: PathLike, valid: Iterable[str], kind: str) -> str:
    suffix, choices = Path(path).suffix.lower(), list(valid)
    if suffix not in choices:
        raise InputError(f"{path}: The name of {kind} must end in one of {', '.join(choices)}.")
    return suffix


def check_outputs(
    outputs: Iterable[PathLike | None], inputs: Iterable[PathLike | None] = ()
) -> None:
    """Refuse, before any work, an output that is unwritable, an input or another output.

    :param outputs: the files to be written.
    :param inputs: the files to be read.
    :raises InputError: naming the output that is refused.

    .. seealso:: `replacing`

    >>> quatreg.io.check_outputs(["out.npy"], ["in.npy"])
    """
    named = (
        re.sub(r"(?i)(?<=\.mat|\.npz):[\w.]+$", "", str(each))
        for each in inputs
        if each is not None
    )
    taken = {Path(each).expanduser(): "an input" for each in named}
    for path in outputs:
        if path is None:
            continue
        target = _target(path)
        for other, role in taken.items():
            exist = os.path.exists(target) and os.path.exists(other)
            if target == other.resolve() or (exist and target.samefile(other)):
                raise InputError(f"{path}: This output is also {role}. Choose another name.")
        with _writing(path):
            _new_sibling(target).unlink()
        taken[target] = "another output"


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a new file beside `path`, which takes its place only if the block ends well.

    :param path: the file to make or replace.
    :returns: a context manager.
    :raises InputError: if the file cannot be written.

    .. seealso:: `check_outputs`

    >>> with quatreg.io.replacing("note.txt") as path:
    ...     _ = path.write_text("whole")
    >>> quatreg.io.read_text("note.txt")
    'whole'
    """
    target = _target(path)
    with _writing(path):
        temporary = _new_sibling(target)
        try:
            yield temporary
            _confirm_written(temporary)
            if target.exists():
                shutil.copymode(target, temporary)
            temporary.replace(target)
        finally:
            temporary.unlink(missing_ok=True)


@contextmanager
def checked_stream(file: Path) -> Iterator[BinaryIO]:
    """A stream on which every failed write raises.

    Given a name or a descriptor, NumPy and Pillow write by themselves, and miss a last write that
    fails. So this stream shows no descriptor.
    """
    with _WithoutDescriptor(io.FileIO(os.fspath(file), "w")) as stream:
        yield stream


class _WithoutDescriptor(io.BufferedWriter):
    def fileno(self) -> int:
        raise io.UnsupportedOperation("fileno")


def _confirm_written(file: Path) -> None:
    """A plugin's writer may have missed a full disk or a size limit. One more byte then fails."""
    with file.open("ab", buffering=0) as stream:
        size = stream.tell()
        stream.write(b"\0")
        stream.truncate(size)
        os.fsync(stream.fileno())


def _target(path: PathLike) -> Path:
    with _writing(path):
        target = Path(path).expanduser().resolve()
        if target.exists() and not target.is_file():
            raise InputError(f"{path}: Cannot write there: it is a folder or a device.")
        if not target.parent.is_dir():
            raise InputError(f"{path}: Cannot write there: the folder does not exist.")
        if target.exists() and not (target.stat().st_mode & 0o222 and os.access(target, os.W_OK)):
            raise InputError(f"{path}: Cannot write there: the file is read-only.")
    return target


def _new_sibling(target: Path) -> Path:
    sibling = target.with_name(f".{target.stem[:40]}.{secrets.token_hex(4)}{target.suffix.lower()}")
    sibling.touch(exist_ok=False)
    return sibling


@contextmanager
def _writing(path: PathLike) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cause = error.strerror or f"{error}; the disk may be full"
        raise InputError(f"{path}: Cannot write there: {cause}.") from error
