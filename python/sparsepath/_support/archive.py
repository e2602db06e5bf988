"""The container of a saved path: an .npz file of plain arrays, one of which is a JSON header."""

from __future__ import annotations

import io
import json
import os
import secrets
import shutil
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

File: TypeAlias = str | os.PathLike[str] | IO[bytes]
T = TypeVar("T")

FORMAT, VERSION = "sparsepath", 1
_ZIP_MAGIC = b"PK\x03\x04"


class DamageError(ValueError):
    """The file is ours, but does not hold what its version requires."""


class NewerError(ValueError):
    """The file holds something that only a later release knows."""


def write_archive(file: File, header: Mapping[str, Any], arrays: Mapping[str, Any]) -> None:
    text = json.dumps({"format": FORMAT, "version": VERSION, **header})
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
    if isinstance(file, str | os.PathLike):
        name, content = os.fspath(file), Path(file).read_bytes()
    else:
        name, content = str(getattr(file, "name", "the file")), _binary(file, "read").read()
    try:
        yield Archive(name, content)
    except NewerError as error:
        raise ValueError(f"{name} has {error}; upgrade sparsepath to load it") from None
    except DamageError as error:
        raise ValueError(f"{name} is truncated or damaged: {error}") from None


class Archive:
    """Hands out values and arrays only once they have the type and shape that is asked for."""

    def __init__(self, name: str, content: bytes) -> None:
        foreign = f"{name} is not a path written by Path.save"
        if not content.startswith(_ZIP_MAGIC):
            raise ValueError(f"{foreign}: it is {'no .npz file' if content else 'empty'}")
        with _as_damage("its table of contents"):
            self._zip = zipfile.ZipFile(io.BytesIO(content))
        text = self._read("header").tobytes() if "header.npy" in self._zip.namelist() else b""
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
        return value

    def array(self, name: str, dtypes: str, *shape: str | int) -> NDArray[Any]:
        """`dtypes` lists codes such as "f8" or "U". A dimension's name must keep one size."""
        array = self._read(name)
        fits = array.ndim == len(shape) and all(
            size == (self.sizes.setdefault(wanted, size) if isinstance(wanted, str) else wanted)
            for size, wanted in zip(array.shape, shape, strict=True)
        )
        if not fits or not {array.dtype.str[1:], array.dtype.kind} & set(dtypes.split()):
            raise DamageError(f"{name!r} has type {array.dtype} and shape {array.shape}")
        return array.astype(array.dtype.newbyteorder("="), copy=False)

    def _read(self, name: str) -> NDArray[Any]:
        with _as_damage(repr(name)):  # zipfile tests the checksum
            stream = io.BytesIO(self._zip.read(f"{name}.npy"))
            array: NDArray[Any] = np.lib.format.read_array(stream, allow_pickle=False)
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
