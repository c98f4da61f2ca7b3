"""Finished realisations on disk, one file each, so that an ensemble can resume."""

import dataclasses
import hashlib
import os
from pathlib import Path
from typing import Any

import numpy as np

from sepmix import archive
from sepmix.checks import Array

STREAMS = 1  # raise this whenever a change gives a seed another trajectory


def _feed(digest: Any, value: Any) -> None:
    if dataclasses.is_dataclass(value):
        digest.update(type(value).__name__.encode())
        for field in dataclasses.fields(value):
            _feed(digest, getattr(value, field.name))
    else:
        array = np.ascontiguousarray(value, dtype=float)
        digest.update(repr(array.shape).encode() + array.tobytes())


class Checkpoint:
    """Files are named by a hash of all that decides a realisation, and repeat it inside.

    Ensembles with different parameters can therefore share a folder and never meet.
    """

    def __init__(self, folder: archive.PathLike | None, task: Any, seed: int) -> None:
        self.folder = None
        if folder is None:
            return
        try:
            self.folder = Path(folder)
            self.folder.mkdir(parents=True, exist_ok=True)
            if not os.access(self.folder, os.W_OK):
                raise PermissionError("permission denied")
        except (OSError, TypeError) as error:
            raise ValueError(f"checkpoint must name a writable folder: {error}") from error
        digest = hashlib.sha256(f"streams {STREAMS} seed {seed}".encode())
        _feed(digest, task)
        self.key = digest.hexdigest()

    def _path(self, folder: Path, index: int) -> Path:
        return folder / f"{self.key[:20]}-{index:05d}.npz"

    def load(self, index: int) -> Array | None:
        if self.folder is None or not (path := self._path(self.folder, index)).exists():
            return None
        kind, content = archive.read(path)
        if (kind, content.get("key"), content.get("index")) != ("Checkpoint", self.key, index):
            raise ValueError(f"{path} does not belong to this run; remove it and start again")
        return content["outcome"]

    def save(self, index: int, outcome: Array) -> None:
        if self.folder is not None:
            content = {"key": self.key, "index": index, "outcome": outcome}
            archive.write(self._path(self.folder, index), "Checkpoint", content)
