"""Any source of frames, behind one lazy indexed interface."""

from thermopiv.stacks.chunked.cache import last_pass
from thermopiv.stacks.masks import read_mask
from thermopiv.stacks.opening import Inputs, open_stack
from thermopiv.stacks.packing import pack
from thermopiv.stacks.pairs import Pairs, open_pairs
from thermopiv.stacks.stack import Stack, UnreadableFrame

__all__ = [
    "Inputs",
    "Pairs",
    "Stack",
    "UnreadableFrame",
    "last_pass",
    "open_pairs",
    "open_stack",
    "pack",
    "read_mask",
]
