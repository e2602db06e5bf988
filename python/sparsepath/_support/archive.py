"""The container of a saved path: an .npz file of plain arrays, one of which is a JSON header."""

from __future__ import annotations

import io
import json
import math
import os
import secrets
import shutil
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import IO, Any, TypeAlias, TypeVar

import numpy as np
from numpy.lib.format import read_array_header_1_0, read_array_header_2_0
from numpy.typing import NDArray

File: TypeAlias = str | os.PathLike[str] | IO[bytes]
T = TypeVar("T")

FORMAT, VERSION = "sparsepath", 3
_ZIP_MAGIC = b"PK\x03\x04"
_MOST_INFLATION = 1100  # of a compressed member, a little above what deflate can reach


class DamageError(ValueError):
    """The file is ours, but does not hold what its version requires."""


class NewerError(ValueError):
    """The file holds something that only a later release knows."""


def write_archive(
    file: File, version: int, header: Mapping[str, Any], arrays: Mapping[str, Any]
) -> None:
    text = json.dumps({"format": FORMAT, "version": version, **header})
    members = {"header": np.frombuffer(text.encode("ascii"), np.uint8), **arrays}
    with _writing(file) as stream, zipfile.ZipFile(stream, "w") as archive:
        for name, array in members.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)


@contextmanager
def _writing(file: File) -> Iterator[IO[bytes]]:
    """A stream whose contents replace a named file only once they are all on disk."""
    if not isinstance(file, str | os.PathLike):
        yield _binary(file, "write")
        return
    target = Path(file).resolve()  # so that a link stays a link
    if target.exists() and not target.is_file():
        raise ValueError(f"cannot save to {file}: it is not a regular file")
    if not target.parent.is_dir():
        raise FileNotFoundError(f"cannot save to {file}: there is no folder {target.parent}")
    draft = target.with_name(f".sparsepath-{secrets.token_hex(8)}.tmp")
    try:
        with draft.open("xb") as stream:
            if target.exists():  # before any training data is written
                shutil.copymode(target, draft)
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def _binary(file: Any, method: str) -> IO[bytes]:
    if isinstance(file, io.TextIOBase) or not hasattr(file, method):
        raise TypeError(f"file must be a name or a file opened in binary mode, not {file!r}")
    stream: IO[bytes] = file
    return stream


@contextmanager
def read_archive(file: File) -> Iterator[Archive]:
    """The contents. Any `DamageError` or `NewerError` of the block is reported with the name."""
    named = isinstance(file, str | os.PathLike)
    name = os.fspath(file) if named else str(getattr(file, "name", "the file"))  # type: ignore[arg-type]
    try:
        with Path(name).open("rb") if named else nullcontext(_binary(file, "read")) as stream:
            yield Archive(name, stream)
    except NewerError as error:
        raise ValueError(f"{name} has {error}; upgrade sparsepath to load it") from None
    except DamageError as error:
        raise ValueError(f"{name} is truncated or damaged: {error}") from None


class Archive:
    """Hands out values and arrays only once they have the type and shape that is asked for."""

    def __init__(self, name: str, stream: IO[bytes]) -> None:
        """Of a foreign file, no more than its beginning and its table of contents is read."""
        foreign, magic = f"{name} is not a path written by Path.save", stream.read(len(_ZIP_MAGIC))
        if magic != _ZIP_MAGIC:
            raise ValueError(f"{foreign}: it is {'no .npz file' if magic else 'empty'}")
        if not getattr(stream, "seekable", bool)():
            stream = io.BytesIO(magic + stream.read())
        with _as_damage("its table of contents"):
            self._length, self._zip = stream.seek(0, io.SEEK_END), zipfile.ZipFile(stream)
        text = self._read("header").tobytes() if self._has_header() else b""
        try:
            self._header = json.loads(text)
        except ValueError:
            self._header = None
        if not isinstance(self._header, dict) or self._header.get("format") != FORMAT:
            raise ValueError(f"{foreign}: it is an archive of something else")
        version = self.value("version", int)
        if version > VERSION:
            raise NewerError(f"format version {version}, and this release reads up to {VERSION}")
        self.sizes: dict[str, int] = {}  # of the named dimensions met so far

    def value(self, name: str, kind: type[T]) -> T:
        value = self._header.get(name)
        if type(value) is not kind:
            raise DamageError(f"its header has no {kind.__name__} {name!r}")
        if isinstance(value, float) and not math.isfinite(value):
            raise DamageError(f"{name!r} is {value}")
        return value

    def array(self, name: str, dtypes: str, *shape: str | int) -> NDArray[Any]:
        """`dtypes` lists codes such as "f8" or "U". A dimension's name must keep one size."""
        found, dtype, _ = self._describe(name)
        fits = len(found) == len(shape) and all(
            size == (self.sizes.setdefault(wanted, size) if isinstance(wanted, str) else wanted)
            for size, wanted in zip(found, shape, strict=True)
        )
        if not fits or not {dtype.str[1:], dtype.kind} & set(dtypes.split()):
            raise DamageError(f"{name!r} has type {dtype} and shape {found}")
        return self._read(name).astype(dtype.newbyteorder("="), copy=False)

    def __contains__(self, name: str) -> bool:
        return name in self._header

    def _has_header(self) -> bool:
        if "header.npy" not in self._zip.namelist():
            return False
        _, dtype, first = self._describe("header")
        return dtype == np.uint8 and first == b"{"

    def _describe(self, name: str) -> tuple[tuple[int, ...], np.dtype[Any], bytes]:
        """The shape, type and first byte of a member, which must hold as much as it declares."""
        with _as_damage(repr(name)), self._zip.open(f"{name}.npy") as member:
            is_first = np.lib.format.read_magic(member) == (1, 0)
            read = read_array_header_1_0 if is_first else read_array_header_2_0
            shape, _, dtype = read(member)
            size, first = member.tell() + math.prod(shape) * dtype.itemsize, member.read(1)
            info = self._zip.getinfo(f"{name}.npy")
        most = self._length * (1 if info.compress_type == zipfile.ZIP_STORED else _MOST_INFLATION)
        if not size == info.file_size <= most:
            raise DamageError(f"{name!r} does not hold the shape {shape} that it declares")
        return shape, dtype, first

    def _read(self, name: str) -> NDArray[Any]:
        with _as_damage(repr(name)), self._zip.open(f"{name}.npy") as member:
            array: NDArray[Any] = np.lib.format.read_array(member, allow_pickle=False)
            member.read()  # at its end zipfile tests the checksum
            return array


@contextmanager
def _as_damage(what: str) -> Iterator[None]:
    """Bad bytes surface from zipfile and NumPy as almost any kind of exception."""
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:
        raise DamageError(f"{what} cannot be read") from error


def check(holds: object, what: str) -> None:
    if not holds:
        raise DamageError(f"{what} are inconsistent")
