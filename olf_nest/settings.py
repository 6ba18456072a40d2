"""Settings that declare default, check, unit and source together."""

import json
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, Self

import tomli_w
from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator
from pydantic.fields import FieldInfo

from olf_nest.errors import InputError, unknown


def setting(default: Any, doc: str, *, unit: str = "", source: str = "", **limits: Any) -> Any:
    """Declare one setting. `limits` are pydantic's: `gt`, `ge`, `le`, `min_length`, ..."""
    extra: dict[str, Any] = {"unit": unit, "source": source}
    return Field(default, description=doc, json_schema_extra=extra, **limits)


class Settings(BaseModel):
    """An immutable group of settings. A field that is itself a `Settings` is a TOML table."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, coerce_numbers_to_str=True
    )

    @field_validator("*", mode="before")
    @classmethod
    def _no_bool_as_number(cls, value: Any, info: Any) -> Any:
        if isinstance(value, bool) and cls.model_fields[info.field_name].annotation in (int, float):
            raise ValueError("it must be a number")
        return value

    @classmethod
    def resolve(cls, *layers: Mapping[str, Any]) -> Self:
        """The defaults with each layer laid over them. Keys may be nested or dotted."""
        known = {key: field for key, field, _ in _walk(cls)}
        tree: dict[str, Any] = {}
        for name, field in cls.model_fields.items():
            if isinstance(field.default, Settings):
                tree[name] = field.default.model_dump()
        for layer in layers:
            for key, value in _flatten(layer, known):
                if key not in known:
                    raise _unknown_setting(key, known)
                *groups, leaf = key.split(".")
                branch = tree
                for group in groups:
                    branch = branch.setdefault(group, {})
                branch[leaf] = value
        try:
            return cls.model_validate(tree)
        except ValidationError as error:
            raise InputError(explain(error)) from None

    def changed(self, changes: Mapping[str, Any] | None = None, /, **more: Any) -> Self:
        """A checked copy with some settings replaced."""
        return self.resolve(self.model_dump(), changes or {}, more)

    def flat(self) -> dict[str, Any]:
        """Every value under its dotted key, as JSON would hold it."""
        known = {key for key, _, _ in _walk(type(self))}
        return dict(_flatten(self.model_dump(mode="json"), known))

    def to_toml(self) -> str:
        """Every setting as TOML, each under a comment with its meaning, unit and source."""
        values = self.flat()
        lines: list[str] = []
        table = ""
        for key, field, group in sorted(_walk(type(self)), key=lambda entry: bool(entry[2])):
            if group != table:
                table = group
                lines += [f"[{group}]"]
            extra = field.json_schema_extra if isinstance(field.json_schema_extra, dict) else {}
            unit = f" [{extra['unit']}]" if extra.get("unit") else ""
            source = f" Source: {extra['source']}." if extra.get("source") else ""
            lines.append(f"# {field.description or ''}{unit}{source}")
            leaf = key.rpartition(".")[2]
            value = values[key]
            lines += [f"# {leaf} =" if value is None else f"{leaf} = {_toml_value(value)}", ""]
        return "\n".join(lines)


def explain(error: ValidationError) -> str:
    """The first fault that pydantic found, as one sentence."""
    fault = error.errors()[0]
    key = ".".join(str(part) for part in fault["loc"])
    reason = fault["msg"].removeprefix("Value error, ").replace("Input should", "it must")
    if fault["type"] == "missing":
        return f"'{key}' is missing. Give it a value."
    if isinstance(fault["input"], dict | BaseModel):
        return f"{key}: {reason}" if key else reason
    return f"{key} = {fault['input']!r} cannot be used: {reason.rstrip('.')}."


def parse_assignments(assignments: Iterable[str]) -> dict[str, Any]:
    """`KEY=VALUE` words as a layer. A value is read as TOML, or else kept as text."""
    layer: dict[str, Any] = {}
    for assignment in assignments:
        key, equals, text = assignment.partition("=")
        if not equals or not key.strip():
            raise InputError(f"'{assignment}' is not KEY=VALUE. Write, e.g., --set trials=3.")
        try:
            value = tomllib.loads(f"value = {text}")["value"]
        except tomllib.TOMLDecodeError:
            if text.lstrip().startswith("["):
                raise InputError(
                    f"{key}: {text} is not a list. Quote text inside it and the whole for the "
                    f"""shell: --set '{key}=["a", "b"]'."""
                ) from None
            value = text
        # A folder called 2024-05-01 is text to us, although TOML reads a date.
        layer[key.strip()] = value if isinstance(value, int | float | str | list | dict) else text
    return layer


def _toml_value(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(_toml_value(item) for item in value)}]"
    if isinstance(value, dict):
        items = (f"{json.dumps(k)} = {_toml_value(v)}" for k, v in value.items() if v is not None)
        return f"{{{', '.join(items)}}}"
    return tomli_w.dumps({"v": value}).removeprefix("v = ").strip()


def _walk(cls: type[Settings], group: str = "") -> Iterator[tuple[str, FieldInfo, str]]:
    """Dotted key, field and table of each setting; a table's own come before its subtables'."""
    tables = []
    for name, field in cls.model_fields.items():
        key = f"{group}.{name}" if group else name
        if isinstance(field.annotation, type) and issubclass(field.annotation, Settings):
            tables.append((field.annotation, key))
        else:
            yield key, field, group
    for table, key in tables:
        yield from _walk(table, key)


def _flatten(tree: Mapping[str, Any], leaves: Any, prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in tree.items():
        key = f"{prefix}{name}"
        if isinstance(value, Settings):
            value = value.model_dump()
        if isinstance(value, Mapping) and key not in leaves:
            yield from _flatten(value, leaves, f"{key}.")
        else:
            yield key, value


def _unknown_setting(key: str, known: Iterable[str]) -> InputError:
    for other in known:
        if other.endswith(f".{key}") or other.startswith(f"{key}."):
            return InputError(f"Unknown setting '{key}'. Did you mean '{other}'?")
    return unknown("setting", key, known)
