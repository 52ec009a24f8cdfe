"""Libraries that only some formats need."""

import importlib
from types import ModuleType


def optional(module: str, extra: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ValueError(
            f'it needs {module}; in the thermopiv folder, run pip install ".[{extra}]"'
        ) from error
