"""Text in whatever encoding it was saved, and writes that never leave half a file."""

import codecs
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from steap_ros.errors import InputError

_LONGEST_NAME = (
    240  # bytes. The names of a draft, and of a picture beside the file, are a little longer.
)

# UTF-32 comes first, because its mark begins with that of UTF-16.
_MARKS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
}


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Name `path` in every `InputError`, and make one of whatever the system refuses."""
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
    """Decode UTF-8, UTF-16 or UTF-32, or else Windows-1252. Every line ends in a bare line feed."""
    with reading(path), path.open("rb") as file:
        data = file.read(max_bytes + 1)
        if len(data) > max_bytes:
            raise InputError(f"larger than the limit of {max_bytes / 1e6:g} MB")
    try:
        text = data.decode(_encoding(data))
    except UnicodeDecodeError:
        text = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
    # Some editors add a mark to a file that has one, and DOS tools end a file with Ctrl-Z.
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def _encoding(data: bytes) -> str:
    for encoding, marks in _MARKS.items():
        if data.startswith(marks):
            return encoding
    # Without a mark, UTF-16 shows in the zero byte of its first character, which is ASCII in all our formats.
    return {0: "utf-16-be", 1: "utf-16-le"}.get(data[:2].find(0), "utf-8")


def make_folder(folder: Path) -> None:
    """Create the output folder, so that a bad one is refused before the work and not after it."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the output folder {folder}: {error.strerror}") from None
    if not os.access(folder, os.W_OK):
        raise InputError(f"cannot write to the output folder {folder}")


def check_output(path: Path, *inputs: Path) -> None:
    """Refuse, before the work and without making anything, a file that cannot be written or is one of the inputs."""
    if len(os.fsencode(path.name)) > _LONGEST_NAME:
        raise InputError(
            f"cannot write {path}: a file's name may have {_LONGEST_NAME} bytes at most"
        )
    if os.path.realpath(path) in map(os.path.realpath, inputs):
        raise InputError(f"--out {path} would replace the input")
    _refuse_other_than_a_file(path)
    folder = next(folder for folder in path.absolute().parents if os.access(folder, os.F_OK))
    if not (folder.is_dir() and os.access(folder, os.W_OK)):
        raise InputError(f"cannot write {path}: {folder} is not a folder that can be written to")


def _refuse_other_than_a_file(path: Path) -> None:
    """Moving a draft over /dev/null would put a file in its place."""
    if os.access(path, os.F_OK) and not path.is_file():
        raise InputError(
            f"cannot write {path}: it is {'a folder' if path.is_dir() else 'a device or a pipe'}"
        )


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a path to write to, and move it over `path` only when that succeeded."""
    _refuse_other_than_a_file(path)
    target = Path(os.path.realpath(path))  # A link stays one.
    draft = target.with_name(f".draft.{target.name}")
    try:
        yield draft
        draft.replace(target)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from None
    finally:
        with suppress(OSError):  # It is gone, or could not be made.
            draft.unlink()
