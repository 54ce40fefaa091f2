"""What a file may hold, and what is said when it holds something else."""

import difflib
import re
import reprlib
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, TypeVar, get_args

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    ValidationError,
    ValidationInfo,
    field_validator,
    model_validator,
)

from steap_ros.errors import InputError
from steap_ros.files.yaml_text import line_numbers

_M = TypeVar("_M", bound=BaseModel)
_MAX_PROBLEMS = 5
MAX_RADIANS = 12.6  # Two turns. A larger angle is likely to be in degrees.


def _in_radians(angle: float) -> float:
    if abs(angle) > MAX_RADIANS:
        raise ValueError("more than two turns; angles are in radians, not degrees")
    return angle


Angle = Annotated[float, AfterValidator(_in_radians)]


class Model(BaseModel):
    """A section of a file: no unknown key, no NaN, no infinity."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, frozen=True)

    @field_validator("format", mode="before", check_fields=False)
    @classmethod
    def _version_may_be_quoted(cls, value: Any) -> Any:
        return int(value) if isinstance(value, str) and value.isdecimal() else value

    @field_validator("*", mode="before")
    @classmethod
    def _truth_is_no_number(cls, value: Any, info: ValidationInfo) -> Any:
        items = (
            value.values()
            if isinstance(value, dict)
            else value
            if isinstance(value, list)
            else [value]
        )
        kind = cls.model_fields[str(info.field_name)].annotation
        if (
            kind is not bool
            and _section(kind) is None
            and any(isinstance(item, bool) for item in items)
        ):
            raise ValueError("true or false is not a value for this key")
        return value


class OpenModel(Model):
    """A section of which we read only a part. An unknown key passes, unless it looks like a misspelling of ours."""

    @model_validator(mode="before")
    @classmethod
    def _without_foreign_keys(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        absent = [name for name in cls.model_fields if name not in data]
        return {
            key: value
            for key, value in data.items()
            if key in cls.model_fields or _nearest(str(key), absent)
        }


def validate(model: type[_M], data: Any, source: object) -> _M:
    """Check `data` against `model`. `source` is what an error calls the input; a YAML file's path adds the lines."""
    try:
        return model.model_validate(data)
    except ValidationError as error:
        # A misspelt key comes first, since it is why another is missing.
        problems = sorted(error.errors(), key=lambda problem: problem["type"] != "extra_forbidden")[
            :_MAX_PROBLEMS
        ]
    lines = line_numbers(source) if isinstance(source, Path) else {}
    lines |= {name.partition(".ros__parameters.")[2]: line for name, line in lines.items()}
    texts = []
    for problem in problems:
        words = [str(word) for word in problem["loc"]]
        names = (".".join(words[:length]) for length in range(len(words), 0, -1))
        line = next((f"line {lines[name]}: " for name in names if name in lines), "")
        texts.append(f"{line}{'.'.join(words) or 'top level'}: {_cause(model, problem)}")
    raise InputError(f"{source}{',' if texts[0].startswith('line ') else ':'} {'; '.join(texts)}")


def choices(name: str, valid: Iterable[str]) -> str:
    """The end of a message about an unknown `name`."""
    names = list(valid)
    close = _nearest(name, names)
    return f"choose from {', '.join(names) or 'none'}" + (
        f" (did you mean {close}?)" if close else ""
    )


def _nearest(name: str, names: Sequence[str]) -> str | None:
    by_small = {valid.lower(): valid for valid in names}
    return next(
        (
            by_small[close]
            for close in difflib.get_close_matches(name.lower()[:200], by_small, 1, 0.75)
        ),
        None,
    )


def _cause(model: type[BaseModel], problem: Mapping[str, Any]) -> str:
    kind, found = problem["type"], problem["input"]
    if kind == "extra_forbidden":
        *sections, key = problem["loc"]
        keys = _keys(model, sections)
        close = _nearest(str(key), keys)
        return (
            f"unknown key (did you mean {close}?)"
            if close
            else f"unknown key; {choices(str(key), keys)}"
        )
    if kind == "missing":
        return "missing"
    if found is None:
        return "it has no value"
    if kind.endswith("_parsing") and re.fullmatch(r"[-+]?\d*,\d+([eE][-+]?\d+)?", str(found)):
        return f"{found} has a decimal comma: write {found.replace(',', '.')}"
    text = f"{problem['msg'].removeprefix('Value error, ')}, found {reprlib.repr(found)}"
    if (
        kind == "too_long"
        and isinstance(found, list)
        and all(isinstance(item, int | float) for item in found)
    ):
        return f"{text}. A decimal comma makes two numbers of one"
    return text


def _keys(model: type[BaseModel], location: Sequence[int | str]) -> list[str]:
    """Those of the section at `location`, where what is no field is an index or a name."""
    for word in location:
        if word in model.model_fields:
            model = _section(model.model_fields[word].annotation) or model
    return list(model.model_fields)


def _section(kind: Any) -> type[BaseModel] | None:
    """The model within a type such as `list[Box] | None`."""
    if isinstance(kind, type(BaseModel)):
        return kind
    return next(filter(None, map(_section, get_args(kind))), None)
