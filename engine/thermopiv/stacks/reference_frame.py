"""The frame that all the others are held against."""

import os
from collections.abc import Collection

from thermopiv.errors import SettingError
from thermopiv.stacks.names import some
from thermopiv.stacks.opening import Inputs, open_without
from thermopiv.stacks.stack import Stack


def open_from(
    inputs: Inputs, masks: Collection[str], reference: str | None, by_name: bool = False
) -> Stack:
    """The stack with its reference first: a frame's name or file, or its number from 0."""
    stack = open_without(inputs, masks, by_name)
    if reference is None:
        return stack
    first = _number(stack, reference)
    return stack.take([first, *(frame for frame in range(len(stack)) if frame != first)])


def _number(stack: Stack, reference: str) -> int:
    if reference.removeprefix("-").isdecimal() and -len(stack) <= int(reference) < len(stack):
        return int(reference) % len(stack)
    wanted = os.path.normpath(reference).replace("\\", "/")
    names = [name.replace("\\", "/") for name in stack.names]
    found = [n for n, name in enumerate(names) if f"/{wanted}".endswith(f"/{name}")]
    found = found or [n for n, name in enumerate(names) if name.endswith(f"/{wanted}")]
    if len(found) != 1:
        raise SettingError(
            f"The reference frame {reference} is {'several' if found else 'none'} of the "
            f"{len(stack)} frames: {some(stack.names)}. Give its name, or its number from 0. A "
            "file from elsewhere must be among the inputs too."
        )
    return found[0]
