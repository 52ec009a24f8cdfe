"""Results on disk: zarr groups that xarray opens. Nothing here knows what was measured."""

from thermopiv.results.place import check_output, read_attributes
from thermopiv.results.provenance import versions
from thermopiv.results.recipe import Recipe, digest
from thermopiv.results.store import FORMAT_VERSION, Store, Variable

__all__ = [
    "FORMAT_VERSION",
    "Recipe",
    "Store",
    "Variable",
    "check_output",
    "digest",
    "read_attributes",
    "versions",
]
