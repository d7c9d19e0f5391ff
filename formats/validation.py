"""Checking the tables of a user's file against a model, with errors that name the key."""

from collections.abc import Mapping
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ConfigDict, ValidationError

from aodflow.formats.errors import InputError, unknown_name


class Table(BaseModel):
    """A table in a user's file; an unknown key is an error."""

    model_config = ConfigDict(extra="forbid", defer_build=True, allow_inf_nan=False)

    def __repr_args__(self) -> list[tuple[str, Any]]:
        """Only what differs from the defaults."""
        return [(name, value) for name, value in self if value != type(self).model_fields[name].default]


_Model = TypeVar("_Model", bound=BaseModel)


def parse_table(model: type[_Model], values: Mapping[str, Any], where: str) -> _Model:
    """`values` as a `model`, or an `InputError` that starts with `where`."""
    try:
        return model.model_validate(values)
    except ValidationError as error:
        raise InputError(f"{where}: {explain(error, model)}") from None


def explain(error: ValidationError, annotation: Any, name: str = "") -> str:
    """One sentence on the most telling fault in `error`, from validating `name` as `annotation`."""
    faults = error.errors()
    fault = next((each for each in faults if each["type"] == "extra_forbidden"), faults[0])
    # A union adds the names of its members to the location; they mean nothing to a user.
    keys = [str(key) for key in fault["loc"] if not any(mark in str(key) for mark in "[(")]
    key = ".".join([name, *keys] if name else keys)
    if fault["type"] == "extra_forbidden":
        return str(unknown_name("key", str(fault["loc"][-1]), _keys_at(annotation, keys[:-1])))
    if fault["type"] == "missing":
        return f"{key} is missing; add it"
    if isinstance(cause := fault.get("ctx", {}).get("error"), InputError):
        return str(cause)
    reason = fault["msg"].removeprefix("Value error, ").replace("Input should", "it should")
    return f"{key} = {fault['input']!r:.80} is wrong: {reason}" if key else reason


def _keys_at(annotation: Any, location: list[str]) -> set[str]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        fields = {field.alias or name: field for name, field in annotation.model_fields.items()}
        for depth, key in enumerate(location):
            if key in fields:
                return _keys_at(fields[key].annotation, location[depth + 1 :])
        return set(fields)
    return {key for inner in get_args(annotation) for key in _keys_at(inner, location)}


def check_version(found: object, current: int, what: str) -> None:
    """Refuse a file whose format version this release does not know."""
    if isinstance(found, bool) or not isinstance(found, int) or found < 1:
        raise InputError(f"{what} has the format version {found!r:.40}; it should be a number from 1 up")
    if found > current:
        raise InputError(f"{what} has format version {found} and this aodflow reads up to {current}; upgrade aodflow")
