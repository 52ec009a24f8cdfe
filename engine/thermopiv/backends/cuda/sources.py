"""The kernels' source text and signatures. Needs no CuPy."""

import re
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from thermopiv.backends.interface import FFT_SIZES, FRAME_DTYPES
from thermopiv.backends.stages import Stage

OPTIONS = ("--std=c++17",)
NAMESPACE = "thermopiv"
DTYPES: dict[str, np.dtype] = {
    "unsigned char": np.dtype(np.uint8),
    "unsigned short": np.dtype(np.uint16),
    "int": np.dtype(np.int32),
    "long long": np.dtype(np.int64),
    "float": np.dtype(np.float32),
    "double": np.dtype(np.float64),
}
C_TYPES = {dtype: name for name, dtype in DTYPES.items()}

# Its kernels have an instance for every FFT size: far too many to compile in advance.
_ONE_BY_ONE = "fused"
# What each template is instantiated for, by the name of its first parameter.
_INSTANCES = {
    "Rows": [f"{rows}, {columns}" for rows in FFT_SIZES for columns in FFT_SIZES],
    "Pixel": [C_TYPES[dtype] for dtype in FRAME_DTYPES],
    "Order": ["1", "3", "5"],
    "Stage": [str(int(stage)) for stage in Stage],
    "Terms": ["1", "2"],
}

_INCLUDE = re.compile(r'#include "(.+)"')
_KERNEL = re.compile(
    r"(?:template <\w+ (?P<template>\w+)[^>]*>\s*)?__global__ void\s+"
    r"(?:__launch_bounds__\([^)]*\)\s*)?(?P<name>\w+)\((?P<parameters>[^)]*)\)"
)
_PARAMETER = re.compile(r"(?:const )?([\w ]+?)(\*)?(?: __restrict__)? (\w+)")


@dataclass(frozen=True)
class Parameter:
    name: str
    dtype: np.dtype
    is_pointer: bool


def folder() -> Path:
    """`kernels`, which a wheel holds inside the package and a checkout beside it."""
    package = Path(__file__).resolve().parents[2]
    return package / "kernels" if (package / "kernels").is_dir() else package.parents[1] / "kernels"


def modules() -> list[str]:
    return sorted(path.stem for path in (folder() / "cuda").glob("*.cu"))


@cache
def source(module: str) -> str:
    """With its headers joined in, since CuPy's cache on disk would not notice an edit to one."""
    seen: set[Path] = set()

    def expand(path: Path) -> list[str]:
        if path in seen:
            return []
        seen.add(path)
        name = path.resolve().relative_to(folder().resolve()).as_posix()
        lines = [f'#line 1 "{name}"']
        for number, line in enumerate(path.read_text("utf-8").splitlines(), start=1):
            if included := _INCLUDE.match(line):
                lines += [
                    *expand((path.parent / included[1]).resolve()),
                    f'#line {number + 1} "{name}"',
                ]
            else:
                lines.append("" if line == "#pragma once" else line)
        return lines

    return "\n".join(expand(folder() / "cuda" / f"{module}.cu")) + "\n"


@cache
def signatures(module: str) -> dict[str, tuple[Parameter, ...]]:
    """The parameters of every kernel instance, by its name expression."""
    found = {}
    for kernel in _KERNEL.finditer(source(module)):
        template = kernel["template"]
        for instance in _INSTANCES[template] if template else [None]:
            parameters = []
            for text in kernel["parameters"].split(","):
                match = _PARAMETER.fullmatch(" ".join(text.split()))
                if not match:
                    raise TypeError(f"{kernel['name']}: cannot read the parameter {text!r}")
                c_type = instance if instance and match[1] == template else match[1]
                parameters.append(Parameter(match[3], DTYPES[c_type], bool(match[2])))
            found[name_expression(kernel["name"], instance)] = tuple(parameters)
    return found


def compiled_with(module: str, expression: str) -> tuple[str, ...]:
    """The instances that are compiled together with this one."""
    return (expression,) if module == _ONE_BY_ONE else tuple(signatures(module))


def name_expression(kernel: str, instance: object = None) -> str:
    """A tuple is several template arguments."""
    argument = C_TYPES[instance] if isinstance(instance, np.dtype) else instance
    if isinstance(instance, tuple):
        argument = ", ".join(map(str, instance))
    return f"{NAMESPACE}::{kernel}" + ("" if instance is None else f"<{argument}>")
