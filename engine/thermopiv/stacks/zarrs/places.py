"""Where a zarr store lies: in a folder, in a zip file or behind a URL."""

import os
import posixpath
import re
import zipfile
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from thermopiv.stacks.packed import METADATA, is_zarr
from thermopiv.stacks.stamps import Stamp, stamp

ZIP_SUFFIXES = (".zip", ".ozx")
_MOST_STAMPED = 256  # chunk files looked at for each frame, which takes about 1 ms
_EXTRAS = {"http": "http", "https": "http", "s3": "s3"}  # by protocol


@dataclass(frozen=True)
class Place:
    """A node is named by its path below `root`."""

    root: str

    def store(self) -> Any:
        raise NotImplementedError

    def stamp(self, node: str, keys: list[str] | None = None) -> tuple[Stamp, ...]:
        """Changes when the node's metadata, or else one of these chunks, is written again."""
        return ()

    def metadata_file(self, node: str, zarr_format: int) -> str:
        return ""


class Folder(Place):
    def store(self) -> Any:
        from zarr.storage import LocalStore

        return LocalStore(self.root, read_only=True)

    def stamp(self, node: str, keys: list[str] | None = None) -> tuple[Stamp, ...]:
        files = keys[:: -(-len(keys) // _MOST_STAMPED)] if keys else (*METADATA, ".zattrs")
        return tuple(stamp(f"{self.root}/{node}/{file}") for file in files)

    def metadata_file(self, node: str, zarr_format: int) -> str:
        return os.path.join(self.root, node, "zarr.json" if zarr_format == 3 else ".zarray")


class Zip(Place):
    def store(self) -> Any:
        from zarr.storage import ZipStore

        return ZipStore(self.root, mode="r")

    def stamp(self, node: str, keys: list[str] | None = None) -> tuple[Stamp, ...]:
        return (stamp(self.root),)

    def metadata_file(self, node: str, zarr_format: int) -> str:
        return self.root


class Remote(Place):
    def filesystem(self) -> tuple[Any, str]:
        import fsspec

        try:
            return fsspec.url_to_fs(self.root, use_listings_cache=False)
        except ImportError as error:
            if extra := _EXTRAS.get(self.root.partition("://")[0].rpartition("::")[2]):
                raise ValueError(
                    f'it needs a package; in the thermopiv folder, run pip install ".[{extra}]"'
                ) from error
            raise ValueError(f"it needs a package: {error}") from error

    def store(self) -> Any:
        from fsspec.implementations.asyn_wrapper import AsyncFileSystemWrapper
        from zarr.storage import FsspecStore

        # With zarr's own from_url, nothing closes the HTTP session, and aiohttp complains at exit.
        system, path = self.filesystem()
        # zarr asks for several files at once, and asyncio would log each failure but the first.
        with suppress(FileNotFoundError):
            system.cat_file(posixpath.join(path, METADATA[0]))
        return FsspecStore(AsyncFileSystemWrapper(system, asynchronous=True), True, path)

    def versions(self, node: str, keys: list[str]) -> list[Any]:
        """What the server says of these chunks: their sizes, and their tags or times."""
        system, path = self.filesystem()
        told = ("size", "etag", "md5hash", "mtime", "lastmodified", "last_modified", "updated")
        found = []
        for key in keys:
            try:
                info = system.info(posixpath.join(path, node, key))
            except FileNotFoundError:
                info = {}
            found.append([str(info[name]) for name in sorted(info) if name.lower() in told])
        return found


def in_folder(path: str) -> tuple[Place, str]:
    """The groups above a node say what it is, so start from the outermost."""
    root = path
    while is_zarr(parent := os.path.dirname(root)) and parent != root:
        root = parent
    return Folder(root), path[len(root) + 1 :].replace(os.sep, "/")


def in_zip(path: str) -> tuple[Place, str]:
    """A zipped folder has its name above every entry."""
    with zipfile.ZipFile(path) as archive:
        entries = [entry.split("/") for entry in archive.namelist()]
    nodes = {tuple(entry[:-1]) for entry in entries if entry[-1] in METADATA}
    if not nodes:
        raise ValueError("it holds no zarr store; if it holds images, unpack it")
    top = min(nodes, key=len)
    if any(node[: len(top)] != top for node in nodes):
        raise ValueError("it holds several zarr stores; unpack it, and give one")
    return Zip(path), "/".join(top)


def at_url(url: str) -> tuple[Place, str]:
    """Nothing above the URL is asked for, unless its name shows that the store begins there."""
    if url.lower().endswith(ZIP_SUFFIXES):
        raise ValueError("a zip file is read only from a disk; download it")
    inside = re.fullmatch(r"(.*?://.*?\.zarr)/(.*)", url, re.I)
    return (Remote(inside[1]), inside[2]) if inside else (Remote(url), "")
