"""Results on disk: zarr groups that xarray opens. Nothing here knows what was measured."""

from thermopiv.results.provenance import versions
from thermopiv.results.store import (
    FORMAT_VERSION,
    Store,
    Variable,
    check_output,
    read_attributes,
)

__all__ = ["FORMAT_VERSION", "Store", "Variable", "check_output", "read_attributes", "versions"]
