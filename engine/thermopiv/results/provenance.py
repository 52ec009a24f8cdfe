"""The software that made a result."""

import platform
from importlib import metadata

from thermopiv import __version__

_LIBRARIES = ("numpy", "scipy", "zarr", "xarray", "dask", "tifffile", "imagecodecs", "pillow")


def versions() -> dict[str, str]:
    """Versions of thermopiv, Python and the libraries that touch the numbers."""
    found = {"thermopiv": __version__, "python": platform.python_version()}
    for library in _LIBRARIES:
        try:
            found[library] = metadata.version(library)
        except metadata.PackageNotFoundError:
            found[library] = "not installed"
    return found
