"""A study's folder: `study.json`, written once, and one file under `batches/` for each finished batch.

Every file appears atomically and never changes, so any interruption leaves a folder that can be resumed.
"""

import json
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np

from kmjax._errors import InputError
from kmjax._many.ensemble.lock import acquire, is_lock_file
from kmjax._many.ensemble.records import Batch, Columns, Rows
from kmjax._runtime.atomic import atomic_write

FORMAT = 1
_MANIFEST, _BATCHES = "study.json", "batches"


class Folder:
    """Reads a study, and adds to it inside `writing`."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        if not isinstance(path, str | os.PathLike) or path == "":
            raise InputError(f"The folder is {path!r}. Give a path.")
        self._path, self._name = Path(path), repr(os.fspath(path))

    def manifest(self) -> tuple[dict[str, Any], dict[str, Columns]]:
        """The study's settings, and each estimator's columns."""
        try:
            document = json.loads((self._path / _MANIFEST).read_bytes())
            version = document["format"]
            if version == FORMAT:
                columns = {name: _columns(entry) for name, entry in document["columns"].items()}
                return dict(document["settings"]), columns
        except (FileNotFoundError, NotADirectoryError):
            raise InputError(
                f"{self._name} holds no study. Give the folder that an ensemble wrote."
            ) from None
        except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
            raise InputError(
                f"{_MANIFEST} in {self._name} is damaged. Restore it, or use a new folder."
            ) from None
        raise InputError(
            f"The study in {self._name} has format {version!r}, and this kmjax reads format {FORMAT}. "
            "Upgrade kmjax."
        )

    def batches(self, columns: Mapping[str, Columns]) -> list[Batch]:
        """All finished batches."""
        return [_read_batch(path, columns) for path in sorted((self._path / _BATCHES).glob("[0-9]*.npz"))]

    def check(self, settings: Mapping[str, Any]) -> bool:
        """Whether the study has begun. Refuses a folder that holds anything else, and changes nothing."""
        if (self._path / _MANIFEST).exists():
            stored, asked = self.manifest()[0], json.loads(json.dumps(settings))
            asked["kmjax"] = stored.get("kmjax")  # any release may go on with a study
            differing = [key for key in {**asked, **stored} if not _same(stored.get(key), asked.get(key))]
            if differing:
                raise InputError(
                    f"{self._name} holds a study with other settings: {_changes(differing, stored, asked)}. "
                    "Repeat its settings to resume or extend it, or use another folder."
                )
            return True
        if self._path.exists() and not (self._path.is_dir() and all(map(_is_litter, self._path.iterdir()))):
            raise InputError(f"{self._name} exists and holds no study. Give a new or an empty folder.")
        return False

    @contextmanager
    def writing(self, settings: Mapping[str, Any], columns: Mapping[str, Columns]) -> Iterator[None]:
        """Lock the folder against other writers, and prepare it for new batches."""
        self.check(settings)
        self._path.mkdir(parents=True, exist_ok=True)
        if (lock := acquire(self._path)) is None:
            raise InputError(
                f"Another run is writing to {self._name}. Wait until it ends, or use another folder."
            )
        with lock:
            if not self.check(settings):  # another writer may have come and gone since
                self._write_manifest(settings, columns)
            (self._path / _BATCHES).mkdir(exist_ok=True)
            for draft in [
                *self._path.glob(f".{_MANIFEST}.*.tmp"),
                *(self._path / _BATCHES).glob(".*.npz.*.tmp"),
            ]:
                draft.unlink()
            yield

    def _write_manifest(self, settings: Mapping[str, Any], columns: Mapping[str, Columns]) -> None:
        listed = {name: {"names": each.names, "true": each.truth.tolist()} for name, each in columns.items()}
        text = json.dumps(
            {"format": FORMAT, "settings": settings, "columns": listed}, indent=1, allow_nan=False
        )
        with atomic_write(self._path / _MANIFEST) as file:
            file.write(text.encode() + b"\n")

    def add(self, batch: Batch) -> None:
        """Store a batch. Its estimators are numbered in the manifest's order."""
        order = self.manifest()[1]
        arrays: dict[str, Any] = {"indices": batch.indices}
        for number, name in enumerate(order):
            arrays |= {f"{field}_{number}": array for field, array in batch.rows[name]._asdict().items()}
        with atomic_write(self._path / _BATCHES / f"{batch.indices[0]:09d}.npz") as file:
            np.savez(file, **arrays)


def _is_litter(path: Path) -> bool:
    """Whether a first run that was killed before it wrote its manifest could have left this."""
    return is_lock_file(path) or path.match(f".{_MANIFEST}.*.tmp")


def _same(stored: Any, asked: Any) -> bool:
    """Whether two settings are equal, but for the last digits of floats, in which machines may differ."""
    if isinstance(stored, dict) and isinstance(asked, dict):
        return stored.keys() == asked.keys() and all(_same(stored[key], asked[key]) for key in stored)
    if isinstance(stored, list) and isinstance(asked, list):
        return len(stored) == len(asked) and all(map(_same, stored, asked))
    if isinstance(stored, float) and isinstance(asked, float):
        return abs(stored - asked) <= 1e-14 * abs(asked)
    # Release 0.2 did not record which optimiser a study had.
    return bool(stored == asked) or (stored == "optax" and str(asked).startswith("optax: "))


def _changes(keys: list[str], stored: Mapping[str, Any], asked: Mapping[str, Any]) -> str:
    def change(key: str) -> str:
        there, here = stored.get(key), asked.get(key)
        if isinstance(there, dict) and isinstance(here, dict) and there.keys() == here.keys():
            inner = [name for name in there if not _same(there[name], here[name])]
            return f"in {key!r}, {_changes(inner, there, here)}"
        text = f"{key!r} is {there!r} there and {here!r} here"
        return text if len(text) < 100 else f"{key!r} differs"

    return "; ".join(map(change, keys))


def _columns(entry: Mapping[str, Any]) -> Columns:
    names, truth = tuple(entry["names"]), np.array(entry["true"], dtype=float)
    if truth.shape != (len(names),) or not all(isinstance(name, str) for name in names):
        raise ValueError
    return Columns(names, truth)


def _read_batch(path: Path, columns: Mapping[str, Columns]) -> Batch:
    try:
        with open(path, "rb") as file, np.lib.npyio.NpzFile(file, allow_pickle=False) as arrays:
            indices = _checked(arrays["indices"], "i", (len(arrays["indices"]),))
            # The folders of release 0.3 and earlier hold no warnings.
            rows = {}
            stored = {f"warnings_{n}": np.full(len(indices), "") for n in range(len(columns))} | dict(arrays)
            for number, (name, each) in enumerate(columns.items()):
                table, line = (len(indices), len(each.names)), (len(indices),)
                layout = zip(Rows._fields, "fffUU", (table, table, line, line, line), strict=True)
                rows[name] = Rows(*(_checked(stored[f"{field}_{number}"], *form) for field, *form in layout))
    except (BadZipFile, ValueError, KeyError, TypeError, EOFError, NotImplementedError, MemoryError):
        raise InputError(
            f"{os.fspath(path)!r} is damaged. Delete it and run the ensemble again, which computes it anew."
        ) from None
    return Batch(indices, rows)


def _checked(array: np.ndarray, kind: Any, shape: Any) -> np.ndarray:
    if not isinstance(array, np.ndarray) or array.dtype.kind != kind or array.shape != shape:
        raise ValueError
    return array
