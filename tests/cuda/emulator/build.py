"""CUDA source to a shared library, by the host compiler, cached by content."""

import ctypes
import hashlib
import os
import re
import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path

from emulator.machine import EmulatorError

HERE = Path(__file__).resolve().parent
CACHE = Path(os.environ.get("THERMOPIV_EMULATOR_CACHE", HERE.parents[2] / ".emulator_cache"))
COMPILER = os.environ.get("CXX", "c++")
# Only a process that has the sanitizer's runtime preloaded can load code built for it.
SANITIZED = sys.platform == "linux" and hasattr(ctypes.CDLL(None), "__asan_init")

_FLAGS = (
    *("-std=c++17", "-fPIC", "-fvisibility=hidden", "-fno-exceptions", "-fno-math-errno"),
    *("-fno-strict-aliasing", "-Wall", "-Wno-unknown-pragmas", "-Wno-unused-function"),
    *(("-O1", "-g1", "-fsanitize=address", "-DEMULATOR_SANITIZE") if SANITIZED else ("-O2",)),
)
_SHARED = re.compile(r"extern __shared__ [\w:<> ]+ (\w+)\[\];")
_ENTRY = """
extern "C" __attribute__((visibility("default"))) void entry_{number}(void** arguments) {{
    emulator::Entry<decltype(&{name})>::run<&{name}>(arguments);
}}
extern "C" __attribute__((visibility("default"))) const char* layout_{number}() {{
    return emulator::Entry<decltype(&{name})>::layout();
}}
"""


@cache
def library(code: str, names: tuple[str, ...], portable: bool) -> ctypes.CDLL:
    """With `entry_N` and `layout_N` for the Nth name expression."""
    shared = _SHARED.findall(code)
    if len(shared) != len(re.findall(r"\b__shared__\b", re.sub("//.*", "", code))):
        raise EmulatorError("only `extern __shared__ T name[];` at file scope is emulated")
    switch = ("-DEMULATOR_PORTABLE",) if portable else ()
    scheduler = _built('#include "scheduler.cpp"\n', ".o", "-c", *switch)
    entries = "".join(_ENTRY.format(number=k, name=name) for k, name in enumerate(names))
    aliases = [f"-Wl,--defsym={name}=emulator_shared" for name in set(shared)]
    text = f'#include "builtins.h"\n{code}\n#line 1 "entries"{entries}'
    return ctypes.CDLL(str(_built(text, ".so", "-shared", "-Wl,-z,now", *aliases, scheduler)))


@cache
def _toolchain() -> str:
    version = subprocess.run([COMPILER, "--version"], capture_output=True, text=True, check=True)
    files = sorted([*HERE.glob("*.h"), *HERE.glob("*.cpp")])
    return version.stdout + "".join(path.read_text("utf-8") for path in files)


def _built(text: str, suffix: str, *arguments: str | Path) -> Path:
    named = [getattr(argument, "name", argument) for argument in arguments]
    key = hashlib.sha256(repr((_toolchain(), _FLAGS, named, text)).encode()).hexdigest()
    path = CACHE / (key[:24] + suffix)
    if not path.exists():
        CACHE.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=CACHE) as scratch:
            source, output = Path(scratch, "source.cpp"), Path(scratch, path.name)
            source.write_text(text, "utf-8")
            command = [COMPILER, *_FLAGS, f"-I{HERE}", source, *arguments, "-o", output]
            plain = {name: value for name, value in os.environ.items() if name != "LD_PRELOAD"}
            result = subprocess.run(command, capture_output=True, text=True, env=plain)
            if result.returncode:
                raise EmulatorError(result.stderr)
            output.replace(path)  # whole or not at all, for other processes
    return path
