"""Read text in whatever encoding it was saved, and write files atomically."""

import codecs
import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from steap_ros.errors import InputError

# Below the usual 255, because the name of a picture beside the file is longer.
_MAX_NAME_BYTES = 240

# UTF-32 comes first, because its mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
}


@contextmanager
def errors_naming_file(path: Path) -> Iterator[None]:
    """Turn an `OSError` in the block into an `InputError`, and put `path` in front of either."""
    if "\0" in str(path):
        raise InputError(f"{str(path)!r}: not a possible file name")
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except FileNotFoundError:
        raise InputError(f"{path}: no such file") from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}") from None


def read_text(path: Path, max_bytes: int) -> str:
    """Decode a file as UTF-8, UTF-16 or UTF-32, or else as Windows-1252.

    Every line of the result ends in a bare line feed.
    """
    with errors_naming_file(path), path.open("rb") as file:
        data = file.read(max_bytes + 1)
        if len(data) > max_bytes:
            raise InputError(f"larger than the limit of {max_bytes / 1e6:g} MB")
    try:
        text = data.decode(_detect_encoding(data))
    except UnicodeDecodeError:
        text = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
    # Some editors add a second byte order mark, and DOS tools end a file with Ctrl-Z.
    text = text.lstrip("\ufeff").rstrip("\x1a")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _detect_encoding(data: bytes) -> str:
    for encoding, marks in _BYTE_ORDER_MARKS.items():
        if data.startswith(marks):
            return encoding
    # All our formats begin with an ASCII character, so UTF-16 has a zero in its first two bytes.
    zero_index = data[:2].find(0)
    return {0: "utf-16-be", 1: "utf-16-le"}.get(zero_index, "utf-8")


def make_output_folder(folder: Path) -> None:
    """Create the output folder, so that a bad one is refused before the work and not after it."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the output folder {folder}: {error.strerror}") from None
    if not os.access(folder, os.W_OK):
        raise InputError(f"cannot write to the output folder {folder}")


def check_output(path: Path, *inputs: Path) -> None:
    """Refuse an output file that cannot be written, or that is one of the inputs.

    Call this before the work. It creates nothing.
    """
    if len(os.fsencode(path.name)) > _MAX_NAME_BYTES:
        raise InputError(
            f"cannot write {path}: a file's name may have {_MAX_NAME_BYTES} bytes at most"
        )
    if is_among(path, inputs):
        raise InputError(f"--out {path} would replace the input")
    _check_is_regular_file(path)
    folder = next(folder for folder in path.absolute().parents if os.access(folder, os.F_OK))
    if not (folder.is_dir() and os.access(folder, os.W_OK)):
        raise InputError(f"cannot write {path}: {folder} is not a folder that can be written to")


def is_among(path: Path, inputs: Iterable[Path]) -> bool:
    """Whether a path leads to the same file as one of the `inputs`."""
    return os.path.realpath(path) in map(os.path.realpath, inputs)


def starts_with(path: Path, prefix: bytes) -> bool:
    """Whether a file begins with these bytes, or is empty. False if it cannot be read."""
    try:
        with path.open("rb") as file:
            return file.read(len(prefix)) in (prefix, b"")
    except OSError:
        return False


def _check_is_regular_file(path: Path) -> None:
    """Refuse an existing non-file: moving a draft over /dev/null would put a file in its place."""
    if os.access(path, os.F_OK) and not path.is_file():
        kind = "a folder" if path.is_dir() else "a device or a pipe"
        raise InputError(f"cannot write {path}: it is {kind}")


@contextmanager
def atomic_write(path: Path) -> Iterator[Path]:
    """Write atomically: yield a draft's path, and move it over `path` if the block succeeds.

    A file that is replaced keeps its mode.
    """
    _check_is_regular_file(path)
    target = Path(os.path.realpath(path))  # So that a symbolic link stays one.
    try:
        # A folder of its own keeps the draft from another writer's, and from other users' eyes.
        with TemporaryDirectory(prefix=".draft.", dir=target.parent) as folder:
            draft = Path(folder, target.name)
            yield draft
            with suppress(OSError):  # There is no file yet, or the file system has no modes.
                shutil.copymode(target, draft)
            draft.replace(target)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from None
