"""VTK's XML rectilinear grid, and ParaView's .pvd list of them for a series."""

import struct
from collections.abc import Iterable, Iterator
from pathlib import Path
from xml.sax.saxutils import quoteattr

import numpy as np

from thermopiv.errors import SettingError
from thermopiv.results.exports.selection import Selection
from thermopiv.results.exports.sheets import Sheet
from thermopiv.results.exports.target import Target

_HEAD = '<?xml version="1.0"?>\n<VTKFile type="{}" version="1.0" byte_order="LittleEndian"{}>\n'
Layers = dict[str, Iterable[np.ndarray]]


def write(chosen: Selection, target: Target) -> None:
    sheet = Sheet.on_grid(chosen, "ParaView")
    count, suffix = 1 if sheet.is_volume else len(sheet.numbers), target.path.suffix.lower()
    if suffix != ".pvd" and (suffix != ".vtr" or count > 1):
        raise SettingError(
            f"ParaView goes by the suffix, and {target.path} will not do. End it in .pvd, or in "
            ".vtr for one field, as from --statistics or --pairs 0."
        )
    draft = target.file()
    numbers = sheet.numbers[:count]
    files = target.series(numbers, ".vtr") if suffix == ".pvd" else [draft]
    vectors = sheet.vectors
    if sheet.is_volume:
        layers: Layers = {name: sheet.layers(name) for name in sheet.names}
        layers |= {n: _joined(*map(sheet.layers, parts)) for n, parts in vectors.items()}
        _write_grid(files[0], sheet, layers)
    else:
        for file, fields in zip(files, sheet.maps(sheet.names), strict=True):
            layers = {name: [values] for name, values in fields.items()}
            layers |= {n: _joined([fields[u]], [fields[v]]) for n, (u, v) in vectors.items()}
            _write_grid(file, sheet, layers)
    if suffix == ".pvd":
        entries = "".join(
            f'<DataSet timestep="{time}" file={quoteattr(f"{file.parent.name}/{file.name}")}/>\n'
            for time, file in zip(sheet.times, files, strict=False)
        )
        listed = f"<Collection>\n{entries}</Collection>\n</VTKFile>\n"
        draft.write_text(_HEAD.format("Collection", "") + listed, "utf-8")


def _joined(u: Iterable[np.ndarray], v: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
    return (np.stack([a, b, np.zeros_like(a)], -1) for a, b in zip(u, v, strict=True))


def _write_grid(path: Path, sheet: Sheet, layers: Layers) -> None:
    chosen, vectors = sheet.chosen, sheet.vectors
    position = chosen.attrs.get("position", 0) if chosen.units("x") == "m" else 0
    z = chosen.whole("z") if sheet.is_volume else [position]
    axes = [np.array(at, float) for at in (chosen.whole("x"), chosen.whole("y"), z)]
    points = int(np.prod([len(axis) for axis in axes]))
    blocks: list[tuple[int, np.dtype, Iterable[np.ndarray]]] = []

    def tag(name: str, dtype: np.dtype, count: int, parts: Iterable[np.ndarray]) -> str:
        width, offset = 3 if name in vectors else 1, sum(8 + block[0] for block in blocks)
        blocks.append((count * width * dtype.itemsize, dtype.newbyteorder("<"), parts))
        kind = {"f": "Float", "i": "Int"}.get(dtype.kind, "UInt")
        return (
            f'<DataArray type="{kind}{8 * dtype.itemsize}" Name={quoteattr(name)} '
            f'NumberOfComponents="{width}" format="appended" offset="{offset}"/>\n'
        )

    like = {name: vectors.get(name, (name,))[0] for name in layers}
    fields = "".join(tag(n, chosen.data[like[n]].dtype, points, layers[n]) for n in layers)
    grid = "".join(tag(n, at.dtype, len(at), [at]) for n, at in zip("xyz", axes, strict=True))
    spatial = sheet.dims if sheet.is_volume else sheet.dims[-2:]
    units = {n: chosen.units(like.get(n, n)) for n in (*spatial, *like)}
    notes = {key: chosen.attrs[key] for key in ("source", "format_version", "y_direction")}
    notes["units"] = "; ".join(f"{name}: {unit}" for name, unit in units.items())
    texts = "".join(  # a string is its bytes as numbers, and a zero
        f'<Array type="String" Name="{key}" NumberOfTuples="1" format="ascii">'
        f"{' '.join(map(str, str(text).encode()))} 0</Array>\n"
        for key, text in notes.items()
    )
    active = next((f' Vectors="{name}"' for name in layers if name in vectors), "")
    extent = " ".join(f"0 {len(axis) - 1}" for axis in axes)
    head = _HEAD.format("RectilinearGrid", ' header_type="UInt64"') + (
        f'<RectilinearGrid WholeExtent="{extent}">\n<FieldData>\n{texts}</FieldData>\n'
        f'<Piece Extent="{extent}">\n<PointData{active}>\n{fields}</PointData>\n'
        f"<Coordinates>\n{grid}</Coordinates>\n</Piece>\n</RectilinearGrid>\n"
        '<AppendedData encoding="raw">\n_'
    )
    with path.open("wb") as file:
        file.write(head.encode())
        for size, dtype, parts in blocks:
            file.write(struct.pack("<Q", size))
            for part in parts:
                file.write(part.astype(dtype, copy=False).tobytes())
        file.write(b"\n</AppendedData>\n</VTKFile>\n")
