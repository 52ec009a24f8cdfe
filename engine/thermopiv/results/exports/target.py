"""Where an export goes. It is written under other names, and moved into place once it is whole."""

import os
import re
import shutil
import uuid
from pathlib import Path
from typing import Self

from thermopiv import disk
from thermopiv.errors import InputError, ThermopivError


class Target:
    def __init__(self, path: Path, overwrite: bool) -> None:
        self.path, self._overwrite = path, overwrite
        self._drafts = path.parent / f".thermopiv-{uuid.uuid4().hex[:8]}.partial"
        self.paths: list[Path] = []

    def file(self) -> Path:
        """The draft of the file that was asked for."""
        if self.path.is_dir():
            raise InputError(f"{self.path} is a folder. Give the name of a file.")
        if self.path.exists() and not self.path.is_file():
            raise InputError(f"{self.path} is not a plain file. Choose another place with -o.")
        return self._draft(self.path)

    def series(self, numbers: list[int], suffix: str) -> list[Path]:
        """Drafts of numbered files, in a folder of their own: run_vtr/run_0000.vtr."""
        stem = self.path.stem
        folder = self.path.with_name(f"{stem}_{suffix[1:]}")
        own = re.compile(rf"{re.escape(stem)}_\d+{re.escape(suffix)}")
        if os.path.lexists(folder) and (
            not folder.is_dir()
            or any(not (own.fullmatch(p.name) and p.is_file()) for p in disk.entries(folder))
        ):
            raise InputError(
                f"{folder} holds more than an export, so it is never replaced. "
                "Choose another name with -o."
            )
        (draft := self._draft(folder)).mkdir()
        digits = max(4, len(str(max(numbers))))
        return [draft / f"{stem}_{number:0{digits}}{suffix}" for number in numbers]

    def _draft(self, path: Path) -> Path:
        self._check_vacant(path)
        (self._drafts / "new").mkdir(parents=True, exist_ok=True)
        self.paths.append(path)
        return self._drafts / "new" / path.name

    def _check_vacant(self, path: Path) -> None:
        if os.path.lexists(path) and not self._overwrite:
            raise InputError(
                f"{path} exists. Add --overwrite to replace it, or choose another name with -o."
            )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        try:
            if error is None:
                self._move()
        except OSError as failure:
            error = failure
        finally:
            shutil.rmtree(self._drafts, ignore_errors=True)
        if isinstance(error, OSError):
            raise ThermopivError(
                f"{self.path} cannot be written: {error.strerror or error}. "
                "Check the free space and the permissions there."
            ) from error

    def _move(self) -> None:
        for path in self.paths:
            self._check_vacant(path)  # it may have appeared meanwhile
        for path in reversed(self.paths):  # a list of files comes after the files
            draft, earlier = self._drafts / "new" / path.name, self._drafts / "earlier"
            try:
                if draft.is_dir() and os.path.lexists(path):
                    disk.move(path, earlier)
                disk.move(draft, path)
            finally:
                if os.path.lexists(earlier) and not os.path.lexists(path):
                    disk.move(earlier, path)
