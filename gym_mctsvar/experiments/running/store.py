"""The finished chunks of a long run: one NumPy archive each, with its settings inside."""

import io
import json
import os
import warnings
import zipfile
from collections.abc import Mapping
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gym_mctsvar.common.files import write_atomically

FORMAT = 1

Arrays = dict[str, NDArray[Any]]
ChunkSettings = Mapping[str, Any]
Folder = str | os.PathLike[str]

_WAY_OUT = "Nothing was changed. Use the same settings, choose another folder, or delete"


def read_chunk(path: Path) -> tuple[dict[str, Any], Arrays]:
    """Return a chunk's header and arrays."""
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            arrays = dict(archive)
        arrays.pop("allow_pickle", None)  # NumPy before 2.2 stored that keyword as an array.
        header = json.loads(arrays.pop("header").item())
        stored_format = header["format"]
    except (ValueError, TypeError, KeyError, EOFError, zipfile.BadZipFile) as error:
        raise ValueError(
            f"{path} is damaged, or is not a chunk. Delete it and it will be computed again."
        ) from error
    if stored_format != FORMAT:
        raise ValueError(
            f"{path} has format {stored_format}, and this release reads format {FORMAT}. "
            "Upgrade gym-mctsvar, or choose another folder."
        )
    return header, arrays


class Store:
    """The chunks of one run, in ``folder/chunks``.

    Args:
        folder: The run's folder, created if it is missing.
        expected: The settings of every chunk of the run, by its name.
    """

    def __init__(self, folder: Folder, expected: Mapping[str, ChunkSettings]) -> None:
        self._chunks = Path(folder) / "chunks"
        # Through JSON, so that a tuple equals the list that it is read back as.
        self._expected = json.loads(json.dumps(expected))
        self._release = version("gym-mctsvar")
        self._chunks.mkdir(parents=True, exist_ok=True)

    def finished(self) -> dict[str, Arrays]:
        """Return the chunks on disk, or refuse if any belongs to another run."""
        paths = sorted(self._chunks.glob("*.npz"))
        # A chunk that both runs have can name the setting that differs, so it goes first.
        paths.sort(key=lambda path: path.stem not in self._expected)
        return {path.stem: self._read_own(path) for path in paths}

    def save(self, name: str, arrays: Arrays) -> None:
        """Keep a finished chunk."""
        path = self._chunks / f"{name}.npz"
        if path.exists():  # Another run is writing to this folder.
            self._read_own(path)
        header = {"format": FORMAT, "release": self._release, "settings": self._expected[name]}
        archive = io.BytesIO()
        contents: dict[str, Any] = {"header": json.dumps(header), **arrays}
        np.savez_compressed(archive, **contents)
        write_atomically(path, archive.getvalue())

    def _read_own(self, path: Path) -> Arrays:
        header, arrays = read_chunk(path)
        if path.stem not in self._expected:
            raise ValueError(f"{path} belongs to a run with other settings. {_WAY_OUT} it.")
        if changes := _changes(header["settings"], self._expected[path.stem]):
            raise ValueError(
                f"{path} was made with other settings ({'; '.join(changes)}). "
                f"{_WAY_OUT} the chunks that they affect."
            )
        if header["release"] != self._release:
            warnings.warn(
                f"{self._chunks} has chunks from gym-mctsvar {header['release']}, whose results "
                f"may differ from those of {self._release}. Delete them to start afresh.",
                stacklevel=1,
            )
        return arrays


def _changes(stored: Any, wanted: Any, name: str = "") -> list[str]:
    if isinstance(stored, dict) and isinstance(wanted, dict):
        return [
            change
            for key in sorted(stored.keys() | wanted.keys())
            for change in _changes(stored.get(key), wanted.get(key), f"{name}.{key}".lstrip("."))
        ]
    return [] if stored == wanted else [f"{name} was {stored!r} and is now {wanted!r}"]
