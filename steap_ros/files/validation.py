"""Base classes for the schemas of files, and validation with messages that a user can act on."""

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

MAX_RADIANS = 12.6  # Two turns. A larger angle is likely to be in degrees.
MIN_SIMILARITY = 0.75  # difflib's ratio, from which a name counts as a misspelling of another
_MAX_COMPARED_CHARACTERS = 200
_MAX_REPORTED_PROBLEMS = 5
_DECIMAL_COMMA = re.compile(r"[-+]?\d*,\d+([eE][-+]?\d+)?")

_ModelT = TypeVar("_ModelT", bound=BaseModel)


def _check_is_radians(angle: float) -> float:
    if abs(angle) > MAX_RADIANS:
        raise ValueError("more than two turns; angles are in radians, not degrees")
    return angle


Angle = Annotated[float, AfterValidator(_check_is_radians)]


class Schema(BaseModel):
    """The schema of a file or of a section of one. It refuses unknown keys, NaN and infinity."""

    model_config = ConfigDict(
        extra="forbid", allow_inf_nan=False, frozen=True, coerce_numbers_to_str=True
    )

    @field_validator("format", mode="before", check_fields=False)
    @classmethod
    def _accept_quoted_version(cls, value: Any) -> Any:
        return int(value) if isinstance(value, str) and value.isdecimal() else value

    @field_validator("*", mode="before")
    @classmethod
    def _refuse_stray_booleans(cls, value: Any, info: ValidationInfo) -> Any:
        """Refuse `true` and `false` where pydantic would take them for 1 and 0."""
        annotation = cls.model_fields[str(info.field_name)].annotation
        is_plain_value = annotation not in (bool, bool | None) and _nested_model(annotation) is None
        if is_plain_value and _has_boolean(value):
            raise ValueError("true or false is not a value for this key")
        return value


class PartialSchema(Schema):
    """The schema of another program's file, of which we read only a part.

    An unknown key is ignored, unless it looks like a misspelling of one of ours.
    """

    @model_validator(mode="before")
    @classmethod
    def _drop_foreign_keys(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        absent = [name for name in cls.model_fields if name not in data]
        return {
            key: value
            for key, value in data.items()
            if key in cls.model_fields or _closest_name(str(key), absent)
        }


def validate(model: type[_ModelT], data: Any, source: object) -> _ModelT:
    """Build a `model` from `data`, or raise an `InputError` that lists the first few problems.

    The error calls the input `source`. If that is a YAML file's path, it also gives line numbers.
    """
    try:
        return model.model_validate(data)
    except ValidationError as error:
        # A misspelt key comes first, since it is why another is missing.
        problems = sorted(error.errors(), key=lambda problem: problem["type"] != "extra_forbidden")
    lines = line_numbers(source) if isinstance(source, Path) else {}
    # The keys of a ROS parameter file are validated without the node's name in front.
    lines |= {name.partition(".ros__parameters.")[2]: line for name, line in lines.items()}
    messages = [_describe(model, problem, lines) for problem in problems[:_MAX_REPORTED_PROBLEMS]]
    separator = "," if messages[0].startswith("line ") else ":"
    raise InputError(f"{source}{separator} {'; '.join(messages)}")


def format_choices(name: str, valid: Iterable[str]) -> str:
    """The end of a message about an unknown `name`: the valid names, and the likeliest of them."""
    names = list(valid)
    closest = _closest_name(name, names)
    hint = f" (did you mean {closest}?)" if closest else ""
    return f"choose from {', '.join(names) or 'none'}{hint}"


def _closest_name(name: str, names: Sequence[str]) -> str | None:
    """The one of `names` that `name` is a misspelling of, ignoring case, if there is one."""
    by_lower_case = {valid.lower(): valid for valid in names}
    typed = name.lower()[:_MAX_COMPARED_CHARACTERS]
    matches = difflib.get_close_matches(typed, by_lower_case, n=1, cutoff=MIN_SIMILARITY)
    return by_lower_case[matches[0]] if matches else None


def _describe(model: type[BaseModel], problem: Mapping[str, Any], lines: Mapping[str, int]) -> str:
    """Where a problem is and what it is. A check of the whole file names its keys itself."""
    if problem["type"] == "value_error" and not problem["loc"]:
        return str(problem["msg"]).removeprefix("Value error, ")
    return f"{_location(problem, lines)}: {_cause(model, problem)}"


def _location(problem: Mapping[str, Any], lines: Mapping[str, int]) -> str:
    """The dotted name of a problem's key, after its line or that of the nearest section above."""
    keys = [str(key) for key in problem["loc"]]
    enclosing = (".".join(keys[:length]) for length in range(len(keys), 0, -1))
    line = next((f"line {lines[name]}: " for name in enclosing if name in lines), "")
    return f"{line}{'.'.join(keys) or 'top level'}"


def _cause(model: type[BaseModel], problem: Mapping[str, Any]) -> str:
    """One of pydantic's errors in plain words, with a hint where the mistake is a common one."""
    kind = problem["type"]
    found = problem["input"]
    if kind == "extra_forbidden":
        *sections, key = problem["loc"]
        keys = _section_keys(model, sections)
        if closest := _closest_name(str(key), keys):
            return f"unknown key (did you mean {closest}?)"
        return f"unknown key; {format_choices(str(key), keys)}"
    if kind == "missing":
        return "missing"
    if found is None:
        return "it has no value"
    if kind.endswith("_parsing") and _DECIMAL_COMMA.fullmatch(str(found)):
        return f"{found} has a decimal comma: write {found.replace(',', '.')}"
    text = f"{problem['msg'].removeprefix('Value error, ')}, found {reprlib.repr(found)}"
    if kind == "too_long" and _is_list_of_numbers(found):
        return f"{text}. A decimal comma makes two numbers of one"
    return text


def _section_keys(model: type[BaseModel], location: Sequence[int | str]) -> list[str]:
    """The valid keys of the section at `location`. List indices and dictionary keys are skipped."""
    for key in location:
        if key in model.model_fields:
            model = _nested_model(model.model_fields[key].annotation) or model
    return list(model.model_fields)


def _nested_model(annotation: Any) -> type[BaseModel] | None:
    """The model within a type such as `list[Box] | None`, if there is one."""
    if isinstance(annotation, type(BaseModel)):
        return annotation
    return next(filter(None, map(_nested_model, get_args(annotation))), None)


def _has_boolean(value: object) -> bool:
    """Whether `value` is a boolean, or a list or dictionary with one among its own items."""
    if isinstance(value, dict):
        value = list(value.values())
    if isinstance(value, list):
        return any(isinstance(item, bool) for item in value)
    return isinstance(value, bool)


def _is_list_of_numbers(value: object) -> bool:
    return isinstance(value, list) and all(isinstance(item, int | float) for item in value)
