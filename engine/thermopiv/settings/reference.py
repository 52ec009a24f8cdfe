"""What is written from the settings' JSON Schema: the manual's tables, and a plain example."""

import json
from collections.abc import Iterator
from typing import Any

from thermopiv.settings.forms import Schema


def shown(default: Any) -> str:
    """Nothing for a setting that is off or empty."""
    if default is None or default is False or default in ((), [], {}):
        return ""
    if default is True:
        return "on"
    return f"{default:g}" if isinstance(default, float) else str(default)


def markdown(schema: Schema, skip: tuple[str, ...] = ()) -> str:
    rows = ["| Key | Unit or choices | Default | Meaning |", "|---|---|---|---|"]
    rows += ["| " + " | ".join(cells) + " |" for cells in _rows(schema, skip, "")]
    return "\n".join(rows)


def example(schema: Schema) -> str:
    """A job file with each key behind a "#"."""
    lines = [f"# {schema['description']}", f'kind = "{schema["title"]}"', ""]
    for key, entry in _keys(schema):
        if "properties" not in entry.get("items", entry):
            value = json.dumps(entry.get("default", ""))
            lines.append(f"{f'# {key} = {value}':<32}# {entry['description']}")
    return "\n".join(lines) + "\n"


def _keys(schema: Schema) -> Iterator[tuple[str, Schema]]:
    for key, entry in schema["properties"].items():
        if "description" in entry and "x-alias-of" not in entry:
            yield key, entry


def _rows(schema: Schema, skip: tuple[str, ...], prefix: str) -> Iterator[list[str]]:
    required = [*schema.get("required", [])]
    required += [either["oneOf"][0]["required"][0] for either in schema.get("allOf", [])]
    for key, entry in _keys(schema):
        if key in skip:
            continue
        inner = entry.get("items", entry)
        unit = inner.get("x-unit", "1")
        values = ", ".join(map(str, entry.get("enum", [] if unit == "1" else [unit])))
        default = entry.get("x-unset") or shown(entry.get("default"))
        aliases = [f"`{k}`" for k, v in schema["properties"].items() if v.get("x-alias-of") == key]
        also = f" Also {', '.join(aliases)}." if aliases else ""
        meaning = entry["description"].replace("*", r"\*") + also
        yield [f"`{prefix}{key}`", values, "required" if key in required else default, meaning]
        if "properties" in inner:
            yield from _rows(inner, skip, f"{prefix}{key}.")
