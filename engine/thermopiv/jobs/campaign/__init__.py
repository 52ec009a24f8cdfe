"""Parallel planes of PIV, each a result of its own inside the stacked one."""
