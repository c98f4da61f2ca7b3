"""Results on disk: .npz files without pickle, written atomically, under a format version."""

import json
import os
import shutil
import uuid
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import IO, Any, ClassVar

import numpy as np

from sepmix.results.labels import labelled
from sepmix.support import checks
from sepmix.support.arrays import Array
from sepmix.support.version import __version__

FORMAT = 3  # earlier formats lack fields of a result that have defaults
PathLike = str | os.PathLike[str]
KINDS: dict[str, type["Result"]] = {}  # every class of result, by the name that its files record


@contextmanager
def atomic(path: PathLike) -> Iterator[IO[bytes]]:
    """Open a file that takes this name only once it is complete and on the disk.

    In all else it acts as `open` does. It follows a symbolic link, refuses a file that may not be
    written, keeps the permissions and the owner, and writes straight into a pipe or a device.
    """
    path = checks.path("path", path)
    if path.exists() and not path.is_file():
        with path.open("wb") as file:
            yield file
        return
    path = Path(os.path.realpath(path))
    if is_replaced := os.path.lexists(path):
        path.open("ab").close()
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        # Nobody else may open it before it has the old file's permissions.
        partial.touch(0o600 if is_replaced else 0o666, exist_ok=False)
        with partial.open("wb") as file:
            if is_replaced:
                _copy_access(path, partial)
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def _copy_access(old: Path, new: Path) -> None:
    if hasattr(os, "chown"):
        for owners in [(-1, old.stat().st_gid), (old.stat().st_uid, -1)]:
            with suppress(OSError):  # only root can give a file away
                os.chown(new, *owners)
    shutil.copystat(old, new)


def write(path: PathLike, kind: str, content: dict[str, Any]) -> None:
    """Arrays become members of the archive; the rest goes into its member 'header' as JSON."""
    arrays: dict[str, Any] = {k: v for k, v in content.items() if isinstance(v, np.ndarray)}
    plain = {k: v for k, v in content.items() if k not in arrays}
    header = json.dumps({"sepmix_format": FORMAT, "kind": kind, "values": plain})
    with atomic(path) as file:
        np.savez_compressed(file, header=np.array(header), **arrays)


def _frozen(value: Any) -> Any:
    return tuple(map(_frozen, value)) if isinstance(value, list) else value


def _require_whole(members: Any) -> None:
    """NumPy stops reading where a damaged shape tells it to, and then never meets the checksum.

    A damaged directory can also take its last members for a comment, and we write no comments.
    """
    if members.testzip() or any(member.comment for member in members.infolist()):
        raise zipfile.BadZipFile


def read(path: PathLike) -> tuple[str, dict[str, Any]]:
    with checks.path("path", path).open("rb") as file:
        try:
            with np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
                _require_whole(archive.zip)
                arrays: dict[str, Array] = {name: archive[name] for name in archive.files}
            header = json.loads(str(arrays.pop("header")))
            version, kind = int(header["sepmix_format"]), str(header["kind"])
            plain = {k: _frozen(v) for k, v in header["values"].items()}
        except MemoryError as error:
            raise ValueError(f"{path} does not fit in the memory that is left") from error
        except Exception as error:  # the readers of a damaged archive can raise nearly anything
            raise ValueError(
                f"{path} is truncated, damaged or not a sepmix file; remove or replace it"
            ) from error
    if version > FORMAT:
        raise ValueError(f"{path} has format {version}, newer than {FORMAT}; upgrade sepmix")
    return kind, plain | arrays


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """Read-only arrays, with the parameters and library version that made them."""

    version: str = field(default=__version__)

    # The names of each array's axes, where "..." stands for those of the grid.
    _axes: ClassVar[dict[str, tuple[str, ...]]] = {}
    # The fields that are results themselves. A file holds their fields as "part.field".
    _parts: ClassVar[dict[str, type["Result"]]] = {}

    def __init_subclass__(cls) -> None:
        KINDS.setdefault(cls.__name__, cls)

    def __post_init__(self) -> None:
        for value in vars(self).values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False

    def save(self, path: PathLike) -> None:
        """Write everything to an ``.npz`` file, which :func:`sepmix.load` opens."""
        write(path, type(self).__name__, self._saved())

    def _saved(self) -> dict[str, Any]:
        content = {f.name: getattr(self, f.name) for f in fields(self)}
        for part in self._parts:
            content |= {f"{part}.{key}": value for key, value in content.pop(part)._saved().items()}
        return content

    @classmethod
    def _restored(cls, content: dict[str, Any]) -> "Result":
        for part, kind in cls._parts.items():
            keys = [key for key in content if key.startswith(f"{part}.")]
            content[part] = kind._restored(
                {key.partition(".")[2]: content.pop(key) for key in keys}
            )
        return cls(**content)

    def to_xarray(self) -> Any:
        """The arrays as an ``xarray.Dataset`` with named axes, and the rest as its attributes.

        A simulation or a solution also gives its ``throughput``, with axes (time, species, axis,
        end), and two or more realisations give ``throughput_error``. So that any netCDF file can
        hold it, an integer such as the seed is a float from 2**31 on, and text beyond 2**53.

        This needs xarray, which the extra ``sepmix[xarray]`` installs.
        """
        return labelled(self._exported(), self._axes, getattr(self, "coordinates", ()))

    def _exported(self) -> dict[str, Any]:
        return {f.name: getattr(self, f.name) for f in fields(self)}
