"""The compiled module refuses whatever would take it outside an array."""

from dataclasses import replace

import numpy as np
import pytest

import cases
from thermopiv.backends.interface import PAD, Peak, SelfPeak, Taps, Validation
from thermopiv.velocimetry.plan import spline_prefilter

PAIRS, HEIGHT, WIDTH, GRID = 2, 21, 35, (3, 5)
IMAGE, PADDED = (HEIGHT, WIDTH), (HEIGHT + 2 * PAD, WIDTH + 2 * PAD)


def zeros(*shape, dtype=np.float32):
    return np.zeros(shape, dtype)


def taps(outputs):
    return Taps(zeros(outputs, dtype=np.int32), zeros(outputs, 2))


def arguments_of(operation):
    """A valid call, in the order of the module's arguments."""

    def field():
        return zeros(PAIRS, 2, *GRID)

    def flags():
        return zeros(PAIRS, *GRID, dtype=np.uint8)

    def peaks():
        return zeros(PAIRS, len(Peak), *GRID)

    windows = {
        "warped": zeros(PAIRS, 2, *IMAGE),
        "rows": cases.windows(HEIGHT, 16, GRID[0]),
        "columns": cases.windows(WIDTH, 16, GRID[1]),
    }
    return {
        "minimum": {"frames": zeros(PAIRS, *IMAGE), "lowest": zeros(*IMAGE)},
        "prepare": {
            "a": zeros(PAIRS, *IMAGE),
            "b": zeros(PAIRS, *IMAGE),
            "background": zeros(2, *IMAGE),
            "mask": zeros(PAIRS, *IMAGE, dtype=np.uint8),
            "prefilter": spline_prefilter(5),
            "cap": np.inf,
            "compression": zeros(PAIRS),
            "fine": zeros(PAIRS, 2, *PADDED),
            "binned": zeros(PAIRS, 2, HEIGHT // 2 + 2 * PAD, WIDTH // 2 + 2 * PAD),
        },
        "resample": {
            "field": field(),
            "rows": taps(7),
            "columns": taps(9),
            "out": zeros(PAIRS, 2, 7, 9),
        },
        "warp": {
            "images": zeros(PAIRS, 2, *PADDED),
            "shifts": zeros(PAIRS, 2, GRID[0], WIDTH),
            "rows": taps(HEIGHT),
            "order": 5,
            "strip": 1,
            "out": zeros(PAIRS, 2, HEIGHT, 48),
        },
        "correlate": {
            **windows,
            "previous_peaks": peaks(),
            "previous_flags": flags(),
            "self_peak": SelfPeak(1, 0, field()),
            "out": peaks(),
        },
        "equalize": {
            "images": zeros(PAIRS, 2, *PADDED),
            "width": 9,
            "normalize": True,
            "out": zeros(PAIRS, 2, *PADDED),
        },
        "scatter": {**windows, "out": field()},
        "add_planes": {**windows, "total": zeros(*GRID, 17 * 17 + 8)},
        "search_sums": {
            "total": zeros(*GRID, 17 * 17 + 8),
            "rows": windows["rows"],
            "columns": windows["columns"],
            "self_peak": None,
            "out": peaks()[:1],
        },
        "validate": {
            "peaks": peaks(),
            "predicted": field(),
            "validation": Validation(zeros(*GRID, dtype=np.uint8), 1, 2, 0.15, 0.4),
            "masked": flags(),
            "field": field(),
            "flags": flags(),
        },
        "fill": {
            "field": field(),
            "flags": flags(),
            "predicted": field(),
            "reach": 3,
            "filled": field(),
            "filled_flags": flags(),
        },
    }[operation]


OPERATIONS = (
    "minimum",
    "prepare",
    "resample",
    "warp",
    "correlate",
    "validate",
    "fill",
    "equalize",
    "scatter",
    "add_planes",
    "search_sums",
)
ARRAYS = [
    (operation, name)
    for operation in OPERATIONS
    for name, value in arguments_of(operation).items()
    if isinstance(value, np.ndarray)
]
TAPS = [("resample", "rows", GRID[0]), ("resample", "columns", GRID[1]), ("warp", "rows", GRID[0])]
FAR = (-1, 2**31 - 1, -(2**31))
# nanobind raises the last two where an argument or a table's field has the wrong type.
REFUSALS = (ValueError, TypeError, RuntimeError)


@pytest.fixture
def call(native):
    from thermopiv.backends.cpu.backend import Deformation

    engine = native.Engine(native.instruction_sets()[0], 1)

    def call(operation, **changes):
        arguments = [*(arguments_of(operation) | changes).values()]
        if operation == "warp":
            arguments[:-1] = [Deformation(*arguments[:-1])]
        getattr(engine, operation)(*arguments)

    for operation in OPERATIONS:  # so each refusal below is owed to its one change
        call(operation)
    return call


@pytest.mark.parametrize(("operation", "name"), ARRAYS)
def test_wrong_shapes(call, operation, name):
    array = arguments_of(operation)[name]
    wrong = [array[0], array[None], array[:0]]
    for axis in range(array.ndim):
        if (operation, name, axis) == ("minimum", "frames", 0) or (name[:4], axis) == ("mask", 0):
            continue  # any number of frames will do, and one mask for all pairs
        if array.shape[axis] == 1 or (operation, name, axis) == ("add_planes", "warped", 0):
            continue
        wrong.append(array.take([0], axis))
    for other in wrong:
        with pytest.raises(REFUSALS):
            call(operation, **{name: other.copy()})


@pytest.mark.parametrize(("operation", "name"), ARRAYS)
def test_wrong_dtypes_and_strides(call, operation, name):
    array = arguments_of(operation)[name]
    wrong = [array.astype(dtype) for dtype in (np.float64, np.int32, np.int8, np.uint16)]
    wrong += [array[..., ::-1], array.repeat(2, axis=-1)[..., ::2]]
    if array.ndim > 1:
        wrong.append(np.asfortranarray(array))
    if len(array) > 1:
        wrong += [array[::-1], np.broadcast_to(array[:1], array.shape)]
    for other in wrong:
        with pytest.raises(REFUSALS):
            call(operation, **{name: other})


@pytest.mark.parametrize("operation", OPERATIONS)
def test_a_missing_or_read_only_output(call, operation):
    name, output = arguments_of(operation).popitem()
    output.flags.writeable = False
    for other in (output,) if operation == "prepare" else (output, None):  # which may go without
        with pytest.raises(TypeError):
            call(operation, **{name: other})


@pytest.mark.parametrize(("operation", "name", "sources"), TAPS)
def test_taps_outside_their_source(call, operation, name, sources):
    table = arguments_of(operation)[name]
    table.first[-1] = sources - 2
    call(operation, **{name: table})
    for first in (sources - 1, *FAR):
        table.first[-1] = first
        with pytest.raises(ValueError, match=f"{name} reaches outside"):
            call(operation, **{name: table})


@pytest.mark.parametrize(("operation", "name"), [case[:2] for case in TAPS])
def test_malformed_taps(call, operation, name):
    table = arguments_of(operation)[name]
    for other in (
        None,
        taps(len(table.first) - 1),
        replace(table, first=table.first[1:]),
        replace(table, first=table.first.astype(np.int64)),
        replace(table, weights=table.weights.astype(float)),
        replace(table, weights=table.weights[:, :0]),
        replace(table, weights=table.weights.ravel()),
    ):
        with pytest.raises(REFUSALS):
            call(operation, **{name: other})


@pytest.mark.parametrize(("name", "extent"), [("rows", HEIGHT), ("columns", WIDTH)])
def test_malformed_windows(call, name, extent):
    axis = arguments_of("correlate")[name]
    outside = [np.append(axis.starts[1:], np.int32(start)) for start in (extent - 15, *FAR)]
    for fault, field, values in (
        ("reaches outside", "starts", outside),
        ("out of order", "starts", [axis.starts[::-1].copy()]),
        ("is empty", "starts", [axis.starts[:0]]),
        ("is empty", "taper", [axis.taper[:0]]),
        ("FFT size", "fft_size", [-16, 0, 12, 20, 512]),
        ("search radius", "overlap", [zeros(1), zeros(10)]),
    ):
        for value in values:
            with pytest.raises(ValueError, match=f"{name} .*{fault}"):
                call("correlate", **{name: replace(axis, **{field: value})})


def test_other_faults(call, native):
    doubles = {"frames": zeros(1, *IMAGE, dtype=float), "lowest": zeros(*IMAGE, dtype=float)}
    for operation, changes, fault in (
        ("minimum", doubles, "uint8, uint16 or float32"),
        ("prepare", {"a": zeros(PAIRS, 7, WIDTH)}, "too small"),
        ("warp", {"images": zeros(PAIRS, 2, PADDED[0], 2 * PAD)}, "too small"),
        ("correlate", {"self_peak": SelfPeak(1, 0, zeros(1, 2, *GRID))}, "predicted"),
        ("warp", {"order": 4}, "order"),
        ("warp", {"strip": 3, "rows": taps(7)}, "strip"),
        ("warp", {"out": zeros(PAIRS, 2, *IMAGE)}, "wrong length"),
        ("correlate", {"previous_flags": None}, "both peaks and flags"),
        ("correlate", {"previous_peaks": None}, "both peaks and flags"),
        ("validate", {"masked": zeros(PAIRS + 1, *GRID, dtype=np.uint8)}, "masked"),
    ):
        with pytest.raises(ValueError, match=fault):
            call(operation, **changes)
    with pytest.raises(ValueError, match="no instruction set abacus"):
        native.Engine("abacus", 1)
