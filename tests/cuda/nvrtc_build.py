"""What NVRTC makes of a CUDA source, with CuPy's options. Needs no driver.

As a script, it builds every kernel for one architecture, such as 70, and fails on a spill.
"""

import re
import sys
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial

from thermopiv.backends import usable_cores
from thermopiv.backends.cuda import sources

# The most shared memory that a block can opt into.
SHARED_LIMITS = {
    sm: kib << 10 for sm, kib in {75: 64, 80: 163, 86: 99, 89: 99, 90: 227, 120: 99}.items()
}
REGISTERS_A_BLOCK = 64 << 10
CUPY_OPTIONS = ("-ftz=true", "--device-as-default-execution-space")  # it adds these to any
# NVRTC 12 says this of a V100, whatever the source, and has no option to silence it.
_DEPRECATED = re.compile(r"nvrtc: warning: Architectures prior to .* are deprecated")
# Of the kernels that have an instance for every FFT size: each radix, team and kind of padding.
_FUSED = {
    "correlate_fused": [(8, 8), (12, 24), (96, 8), (48, 256), (32, 32), (16, 16)],
    "scatter_fused": [(192, 12), (64, 48), (16, 16)],
    "add_fused": [(32, 32), (16, 16), (24, 128)],
}


def instances(module: str) -> list[str]:
    """Every instance, or of the fused kernels a spread."""
    if module != "fused":
        return list(sources.signatures(module))
    return [sources.name_expression(name, shape) for name in _FUSED for shape in _FUSED[name]]


@dataclass(frozen=True)
class Resources:
    registers: int
    stack_bytes: int
    spilled_bytes: int
    static_shared_bytes: int


def resources(
    code: str, names: Sequence[str], options: Sequence[str], architecture: int
) -> dict[str, Resources]:
    """For each name expression. An error or a warning raises the compiler's words."""
    from cupy_backends.cuda.libs import nvrtc

    # A hit in the driver's cache would skip the assembler, and so its report.
    report = ["--ptxas-options=-v", *(["--no-cache"] if nvrtc.getVersion() >= (12, 9) else [])]
    program = nvrtc.createProgram(code, "source.cu", [], [])
    try:
        for name in names:
            nvrtc.addNameExpression(program, name)
        try:
            nvrtc.compileProgram(
                program, [*options, *CUPY_OPTIONS, f"-arch=sm_{architecture}", *report]
            )
        except nvrtc.NVRTCError as error:
            raise RuntimeError(nvrtc.getProgramLog(program)) from error
        log = nvrtc.getProgramLog(program)
        if "warning" in _DEPRECATED.sub("", log):
            raise RuntimeError(log)
        return {name: _read(log, nvrtc.getLoweredName(program, name)) for name in names}
    finally:
        nvrtc.destroyProgram(program)


def everywhere(
    code: str, names: Sequence[str], options: Sequence[str]
) -> dict[int, dict[str, Resources]]:
    """`resources` for each architecture. NVRTC releases the GIL."""
    with ThreadPoolExecutor(usable_cores()) as pool:
        found = pool.map(partial(resources, code, names, options), SHARED_LIMITS)
        return dict(zip(SHARED_LIMITS, found, strict=True))


def _read(log: str, symbol: str) -> Resources:
    part = log.split(f"Compiling entry function '{symbol}'")[1].split("Compiling entry")[0]

    def total(unit: str) -> int:
        return sum(map(int, re.findall(rf"(\d+) {unit}", part)))

    return Resources(
        total("registers"), total("bytes stack frame"), total("bytes spill"), total("bytes smem")
    )


if __name__ == "__main__":
    for module in sources.modules():
        built = resources(
            sources.source(module), instances(module), sources.OPTIONS, int(sys.argv[1])
        )
        most = max(used.registers for used in built.values())
        print(f"{module}.cu: {len(built)} kernels, up to {most} registers")
        if spilling := [
            name for name, used in built.items() if used.spilled_bytes or used.stack_bytes
        ]:
            sys.exit(f"These leave the registers: {', '.join(spilling)}")
