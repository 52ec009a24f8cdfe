"""The compiled infrared operations refuse whatever would take them outside an array."""

import numpy as np
import pytest

SHAPE = (3, 5, 7)


def valid_arguments(operation):
    def stack(dtype=np.float32):
        return np.zeros(SHAPE, dtype)

    def maps(count):
        return tuple(np.ones((1, *SHAPE[1:])) for _ in range(count))

    taps, conditions, flags = np.ones((2, 3), np.float32), np.ones((3, 5)), stack(np.uint8)
    terms = tuple(stack() for _ in range(6))
    return {
        "temperature": [stack(np.uint16), maps(5), conditions, 0.0, 1.0, 0.0, 1.0, stack(), flags],
        "accumulate": [stack(), *(image[0] for image in maps(3))],
        "median": [stack(), 3, flags[0], stack()],
        "separable": [stack(), taps, taps, stack()],
        "balance": [stack(), (*maps(8), stack(float)), stack(), stack(), terms, flags],
    }[operation]


def misfits(argument):
    if isinstance(argument, tuple):
        yield argument[1:]
        yield (*argument[1:], None)
        yield from ((*argument[:-1], last) for last in misfits(argument[-1]))
    elif isinstance(argument, np.ndarray):
        yield argument.astype(np.int16)
        yield argument[..., None]
        yield argument[..., ::-1]
        yield argument[:0]
        yield argument[..., 1:].copy()
    elif isinstance(argument, int):
        yield from (-1, 4, 11)


@pytest.mark.parametrize(
    "operation", ["temperature", "accumulate", "median", "separable", "balance"]
)
def test_every_array_is_checked(native, operation):
    call = getattr(native.Engine(native.instruction_sets()[0], 1), operation)
    arguments = valid_arguments(operation)
    call(*arguments)
    for place, argument in enumerate(arguments):
        for misfit in misfits(argument):
            with pytest.raises((ValueError, TypeError, RuntimeError)):
                call(*arguments[:place], misfit, *arguments[place + 1 :])
