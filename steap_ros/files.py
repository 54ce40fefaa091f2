"""Reading what people type, with errors that name the file, the place and the cause."""

import codecs
import difflib
import reprlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

import yaml
from pydantic import BaseModel, ConfigDict, ValidationError, ValidationInfo, field_validator

from steap_ros.errors import InputError

MAX_YAML_BYTES = 1_000_000
MAX_YAML_DEPTH = 20


class Model(BaseModel):
    """A section of a file: no unknown key, no NaN, no infinity."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, frozen=True)

    @field_validator("*", mode="before")
    @classmethod
    def _truth_is_no_number(cls, value: Any, info: ValidationInfo) -> Any:
        items = value.values() if isinstance(value, dict) else value if isinstance(value, list) else [value]
        kind = cls.model_fields[str(info.field_name)].annotation
        is_section = isinstance(kind, type) and type(kind) is type(Model)
        if kind is not bool and not is_section and any(isinstance(item, bool) for item in items):
            raise ValueError("true or false is not a value for this key")
        return value


_M = TypeVar("_M", bound=BaseModel)


class _Loader(getattr(yaml, "CSafeLoader", yaml.SafeLoader)):  # type: ignore[misc]
    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> Any:
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode):
                if key.value in seen:
                    problem = f"the key '{key.value}' is repeated"
                    raise yaml.MarkedYAMLError(problem=problem, problem_mark=key.start_mark)
                seen.add(key.value)
        return super().construct_mapping(node, deep)


def read_text(path: Path, max_bytes: int) -> str:
    """Decode UTF-8, UTF-16 with a byte-order mark, or else Windows-1252."""
    try:
        with path.open("rb") as file:
            data = file.read(max_bytes + 1)
    except FileNotFoundError:
        raise InputError(f"{path}: no such file") from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except ValueError:
        raise InputError(f"{str(path)!r}: not a possible file name") from None
    if len(data) > max_bytes:
        raise InputError(f"{path}: larger than the limit of {max_bytes / 1e6:g} MB")
    try:
        marked = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        return data.decode("utf-16" if marked else "utf-8-sig")
    except UnicodeDecodeError:
        return data.decode("cp1252", errors="replace")


def read_yaml(path: Path) -> dict[str, Any]:
    """The mapping at the top of a YAML file."""
    text = read_text(path, MAX_YAML_BYTES)
    try:
        depth = 0
        for event in yaml.parse(text, _Loader):
            depth += isinstance(event, yaml.CollectionStartEvent) - isinstance(event, yaml.CollectionEndEvent)
            if depth > MAX_YAML_DEPTH:
                raise InputError(f"nested deeper than the limit of {MAX_YAML_DEPTH} levels")
        data = yaml.load(text, _Loader)
    except yaml.MarkedYAMLError as error:
        number, lines = error.problem_mark.line if error.problem_mark else 0, [*text.split("\n"), ""]
        # The repr shows what the eye misses: a tab, a no-break space.
        raise InputError(
            f"{path}, line {number + 1}: {error.problem}, at {lines[min(number, len(lines) - 1)][:60].rstrip()!r}"
        ) from None
    except yaml.YAMLError:
        raise InputError(f"{path}: not a text file in YAML") from None
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None
    if not isinstance(data, dict):
        raise InputError(f"{path}: expected lines of 'key: value', found {reprlib.repr(data)}")
    return data


def validate(model: type[_M], data: Any, source: object) -> _M:
    """Check `data` against `model`. `source` is what an error calls the input."""
    try:
        return model.model_validate(data)
    except ValidationError as error:
        problems = []
        for item in error.errors()[:5]:
            cause = {"extra_forbidden": "unknown key", "missing": "missing"}.get(
                item["type"], f"{item['msg'].removeprefix('Value error, ')}, found {reprlib.repr(item['input'])}"
            )
            problems.append(f"{'.'.join(map(str, item['loc'])) or 'top level'}: {cause}")
        raise InputError(f"{source}: {'; '.join(problems)}") from None


def choices(name: str, valid: Iterable[str]) -> str:
    """The end of a message about an unknown `name`."""
    names = list(valid)
    close = difflib.get_close_matches(name, names, n=1, cutoff=0.8)
    return f"choose from {', '.join(names) or 'none'}" + (f" (did you mean {close[0]}?)" if close else "")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a path to write to, and move it over `path` only when that succeeded."""
    draft = path.with_name(f".draft.{path.name}")
    try:
        yield draft
        draft.replace(path)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    finally:
        draft.unlink(missing_ok=True)
