"""Variables side by side on common dimensions, for the formats that hold one row a point."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TextIO

import numpy as np

from thermopiv.errors import SettingError, warn
from thermopiv.results.exports.selection import GRID, Selection

_ROWS = 8192  # formatted at once
Fields = dict[str, np.ndarray]


@dataclass(frozen=True)
class Sheet:
    chosen: Selection
    dims: tuple[str, ...]
    names: list[str]

    @classmethod
    def of(cls, chosen: Selection) -> "Sheet":
        """The variables that were named, or else those with the most dimensions."""
        names = [str(name) for name in chosen.data.data_vars]
        if not names:
            raise SettingError("--variable names only coordinates. Add a variable.")
        dims = max(map(chosen.dims, names), key=lambda dims: (dims[-2:] == GRID, len(dims)))
        if not chosen.named:
            return cls(chosen, dims, [name for name in names if chosen.dims(name) == dims])
        for name in names:
            own = chosen.dims(name)
            if own != dims and (len(own) > 2 or own != tuple(d for d in dims if d in own)):
                raise SettingError(
                    f"{name} is on {', '.join(own)}, and other variables on {', '.join(dims)}. "
                    "Export them one after the other, or to NetCDF or MATLAB."
                )
        return cls(chosen, dims, names)

    @classmethod
    def on_grid(cls, chosen: Selection, program: str) -> "Sheet":
        sheet = cls.of(chosen)
        if sheet.dims[-2:] != GRID or len(sheet.dims) > 3:
            raise SettingError(
                f"{program} takes maps on y and x, and {sheet.names[0]} is on "
                f"{', '.join(sheet.dims)}. Export it to CSV, NetCDF or MATLAB."
            )
        if sheet.is_volume and chosen.units("z") != chosen.units("x"):
            message = f"z is in {chosen.units('z')}, and x and y are in {chosen.units('x')}."
            warn(f"{message} Scale z in {program}.")
        return sheet

    @property
    def is_volume(self) -> bool:
        return self.dims == ("z", *GRID)

    @property
    def vectors(self) -> dict[str, tuple[str, str]]:
        """Those of which it has both components."""
        known = self.chosen.roles.vectors.items()
        return {name: parts for name, parts in known if set(parts) <= set(self.names)}

    @property
    def flags(self) -> list[str]:
        return [name for name in self.names if "flag_masks" in self.chosen.data[name].attrs]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.chosen.data.sizes[dim] for dim in self.dims)

    @property
    def numbers(self) -> list[int]:
        """Of the maps in a series, as the result counts them."""
        labels = self.chosen.whole(self.dims[0]) if len(self.dims) > 2 else np.zeros(1, int)
        return labels.tolist() if labels.dtype.kind in "iu" else list(range(len(labels)))

    @property
    def timed(self) -> bool:
        return "time" in self.chosen.data.coords and self.chosen.dims("time") == self.dims[:1]

    @property
    def times(self) -> list[float]:
        """Seconds if they are all known, and else the numbers."""
        known = self.timed and np.isfinite(self.chosen.whole("time")).all()
        return self.chosen.whole("time").tolist() if known else list(self.numbers)

    def layers(self, name: str) -> Iterator[np.ndarray]:
        """As `Selection.layers`, repeated along the dimensions that the variable lacks."""
        own = self.chosen.dims(name)
        if own == self.dims:
            yield from self.chosen.layers(name)
            return
        places = tuple(slice(None) if dim in own else None for dim in self.dims)
        spread = np.broadcast_to(self.chosen.whole(name)[places], self.shape)
        yield from (spread[index] for index in np.ndindex(self.shape[:-2]))

    def maps(self, names: Sequence[str]) -> Iterator[Fields]:
        for layers in zip(*map(self.layers, names), strict=True):
            yield dict(zip(names, layers, strict=True))


def write_rows(file: TextIO, columns: Sequence[np.ndarray], separator: str) -> None:
    """With enough digits to give back every number exactly."""
    row = separator.join("%.9g" if c.dtype == np.float32 else "%s" for c in columns) + "\n"
    flat = [(c.astype(np.uint8) if c.dtype == bool else c).ravel() for c in columns]
    for start in range(0, flat[0].size, _ROWS):
        parts = [column[start : start + _ROWS].tolist() for column in flat]
        file.write("".join([row % cells for cells in zip(*parts, strict=True)]))
