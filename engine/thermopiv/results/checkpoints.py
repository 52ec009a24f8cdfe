"""How far a stage has come, with the summary so far: arrays and JSON in one file, no pickle."""

import dataclasses
import io
import json
import zipfile
from typing import Any, TypeVar, get_args, get_type_hints

import numpy as np

from thermopiv.results.place import WORK_FOLDER, writing
from thermopiv.results.store import Store

S = TypeVar("S")

_FORMAT_VERSION = 1


def save(store: Store, stage: str, stop: int, summary: Any) -> None:
    """`summary` is a dataclass of arrays, numbers, text, lists, tuples, dicts and dataclasses."""
    arrays: dict[str, Any] = {}
    index = {"format_version": _FORMAT_VERSION, "stop": stop, "summary": _encode(summary, arrays)}
    file = io.BytesIO()
    text = np.frombuffer(json.dumps(index).encode(), np.uint8)
    np.savez(file, index=text, **arrays)
    # Not getbuffer(): Python 3.12.1 crashes collecting that view from a full disk's traceback.
    store.put(_key(stage), file.getvalue())


def load(store: Store, stage: str, kind: type[S]) -> tuple[int, S | None]:
    """The number of items done and their summary: 0 and None if there is no sound checkpoint."""
    try:
        with (store.path / _key(stage)).open("rb") as file, np.load(file) as arrays:
            index = json.loads(arrays["index"].tobytes())
            if index["format_version"] == _FORMAT_VERSION:
                return index["stop"], _decode(index["summary"], arrays, _classes(kind))
    except (OSError, EOFError, ValueError, TypeError, LookupError, zipfile.BadZipFile):
        pass
    return 0, None


def clear(store: Store) -> None:
    with writing(store.path):
        for checkpoint in store.path.glob(_key("*")):
            checkpoint.unlink()


def _key(stage: str) -> str:
    return f"{WORK_FOLDER}/{stage.lower()}.npz"


def _encode(value: Any, arrays: dict[str, Any]) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        if value.dtype.hasobject:
            raise TypeError("a summary cannot hold an array of objects")
        arrays[name := str(len(arrays))] = value
        return {"array" if isinstance(value, np.ndarray) else "scalar": name}
    if dataclasses.is_dataclass(value):
        fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
        return {"dataclass": _encode([type(value).__name__, fields], arrays)}
    if isinstance(value, dict):
        return {"dict": [_encode(list(item), arrays) for item in value.items()]}
    if isinstance(value, tuple):
        return {"tuple": _encode(list(value), arrays)}
    return [_encode(item, arrays) for item in value] if isinstance(value, list) else value


def _decode(node: Any, arrays: Any, classes: dict[str, type]) -> Any:
    if isinstance(node, list):
        return [_decode(item, arrays, classes) for item in node]
    if not isinstance(node, dict):
        return node
    ((tag, content),) = node.items()
    if tag in ("array", "scalar"):
        return arrays[content] if tag == "array" else arrays[content][()]
    items = _decode(content, arrays, classes)
    if tag == "dataclass":
        return classes[items[0]](**items[1])
    return dict(items) if tag == "dict" else tuple(items)


def _classes(hint: Any) -> dict[str, type]:
    """The dataclasses that a type's annotations lead to. A file can name no others."""
    found, parts = {}, list(get_args(hint))
    if isinstance(hint, type) and dataclasses.is_dataclass(hint):
        found[hint.__name__] = hint
        parts += get_type_hints(hint).values()
    return found | {name: kind for part in parts for name, kind in _classes(part).items()}
