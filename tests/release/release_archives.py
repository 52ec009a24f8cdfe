"""The stored inputs and results, and how they are moved to another folder unchanged."""

import json
import os
import re
import zipfile
from pathlib import Path

from release_jobs import JOBS, UNFINISHED, stored

DATA = Path(__file__).parent / "data"
PLACEHOLDER = "@ROOT@"
# A result knows its inputs by size and time. A zip keeps no nanoseconds, so all files get these.
MODIFIED_NS = 1_700_000_000 * 10**9
STOPPED = "unfinished/" + UNFINISHED + ".zarr"


def files_in(folder):
    return sorted(path for path in folder.rglob("*") if path.is_file())


def set_times(folder):
    for file in files_in(folder):
        os.utime(file, ns=(MODIFIED_NS, MODIFIED_NS))


def pack(root, folder):
    with zipfile.ZipFile(DATA / f"{folder}.zip", "w") as archive:
        for file in files_in(root / folder):
            content = file.read_bytes()
            if file.name == "zarr.json":
                content = content.replace(bytes(root), PLACEHOLDER.encode())
            assert bytes(root) not in content, file
            entry = zipfile.ZipInfo(file.relative_to(root).as_posix())
            archive.writestr(entry, content, zipfile.ZIP_DEFLATED, 9)


def unpack(root):
    """Fill `root` as if the release had run there."""
    for file in DATA.glob("*.zip"):
        with zipfile.ZipFile(file) as archive:
            archive.extractall(root)
    # In the order of making, since a store's size is part of the results that read it.
    for result in (*map(stored, JOBS), STOPPED):
        for file in (root / result).rglob("zarr.json"):
            _relocate(file, root)
    set_times(root)
    return root


def _relocate(file, root):
    text = file.read_bytes().decode()
    if PLACEHOLDER not in text:
        return
    text = re.sub(f'"{PLACEHOLDER}/(.*?)"', lambda match: json.dumps(str(root / match[1])), text)
    attrs = json.loads(text)["attributes"]
    if "recipe" in attrs:
        for path, stamp in zip(attrs["input_files"], attrs["recipe"]["input_stamps"], strict=True):
            if Path(path).is_dir():  # a store, whose size depends on the paths in it
                size = sum(part.stat().st_size for part in files_in(Path(path)))
                text = text.replace(f'"{stamp}"', f'"{size} {MODIFIED_NS}"')
    file.write_bytes(text.encode())


def groups(result):
    """The result itself as ".", and each group in it: auxiliary data, planes and sections."""
    return [
        file.parent.relative_to(result).as_posix()
        for file in sorted(result.rglob("zarr.json"))
        if json.loads(file.read_bytes())["node_type"] == "group"
    ]
