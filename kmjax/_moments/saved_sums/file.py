"""Sums as an NPZ file. `docs/formats.md` describes it."""

import json
import os
import zipfile
import zlib
from typing import Any

import numpy as np

from kmjax._errors import InputError
from kmjax._model.coordinates import Frame
from kmjax._moments.design.base import layout_for, model_of
from kmjax._moments.design.polynomials import PolynomialDesign
from kmjax._moments.observation.direct import Observation
from kmjax._moments.options import fit_options
from kmjax._moments.plan.blocks import MOST_BLOCKS
from kmjax._moments.saved_sums.format_1 import columns_in_format_1
from kmjax._moments.saved_sums.running import RunningSums
from kmjax._moments.sums.spec import SumsSpec
from kmjax._moments.weights.registry import FAMILIES
from kmjax._result.fields import DamageError, Fields
from kmjax._runtime.atomic import atomic_write
from kmjax._version import __version__

FORMAT = 2
_MAX_BYTES = 2**30 + 2**26  # the largest table, and the rest


def write_sums(sums: RunningSums, path: str | os.PathLike[str]) -> None:
    name, spec = _name(path), sums.spec
    family = spec.layout.family
    if type(family) not in FAMILIES.values():
        raise InputError(
            "Sums with your own weight function cannot be saved, for a file holds no code. "
            "Take them with a family such as kmjax.BSplines."
        )
    header = {
        "format": FORMAT,
        "kind": "sums",
        "kmjax": __version__,
        "variables": sums.names,
        "dt": sums.dt,
        "drift_degree": sums.degrees[0],
        "diffusion_degree": sums.degrees[1],
        "weights": {"family": type(family).__name__, "arguments": family._arguments()},
        "precision": spec.layout.precision,
        "lags": spec.lags,
        "smoothing": spec.smoothing,
        "pairs_cross_gaps": bool(spec.across_gaps),
        "centre": spec.frame.centre,
        "whiten": spec.frame.whiten,
        "colour": spec.frame.colour,
        "block_length": sums.block_length,
        "time": sums.time,
        "trajectories": sums.trajectories,
        "sample_lengths": [len(stretch) for _, stretch in sums.sample],
        "sample_ranks": [rank for rank, _ in sums.sample],
    }
    text = json.dumps(header, default=lambda array: array.tolist(), allow_nan=False)
    sample = np.concatenate([sums.tail[:0], *(stretch for _, stretch in sums.sample)])
    try:
        with atomic_write(path) as file:
            np.savez(file, header=np.bytes_(text), table=sums.table, tail=sums.tail, sample=sample)
    except OSError as error:
        raise InputError(f"Cannot write {name}: {error.strerror}. Choose another path.") from error


def read_sums(path: str | os.PathLike[str]) -> RunningSums:
    name = _name(path)
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > _MAX_BYTES:
                raise DamageError("it is larger than any sums can be")
            header = Fields(json.loads(_array(archive, "header").item()))
            version = header.integer("format", least=1)
            if version <= FORMAT:
                return _running(header, *(_array(archive, key) for key in ("table", "tail", "sample")))
    except OSError as error:
        raise InputError(f"Cannot read {name}: {error.strerror or error}. Check the path.") from error
    except (
        DamageError,
        zipfile.BadZipFile,
        zlib.error,
        EOFError,
        MemoryError,
        RuntimeError,
        TypeError,
        ValueError,
    ) as error:
        raise InputError(
            f"{name} is damaged or does not hold sums: {str(error).rstrip('.')}. "
            "Restore a copy, or take the sums again."
        ) from None
    raise InputError(
        f"{name} has format {version}, but this kmjax reads only up to format {FORMAT}. Upgrade kmjax."
    )


def _name(path: Any) -> str:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"The path is a {type(path).__name__}. Give the name of a file.")
    return repr(os.fspath(path))


def _array(archive: zipfile.ZipFile, key: str) -> np.ndarray:
    if f"{key}.npy" not in archive.namelist():
        raise DamageError(f"{key} is missing")
    with archive.open(f"{key}.npy") as file:
        array = np.lib.format.read_array(file, allow_pickle=False)
        if file.read(1):  # reading to the end also verifies the checksum
            raise DamageError(f"{key} is longer than its shape")
    return array


def _spec(header: Fields, n: int, degrees: tuple[int, int]) -> SumsSpec:
    lags, weights = header.counts("lags", (None,)), header.section("weights")
    if len(lags) < 3 or (np.diff(lags, prepend=0) <= 0).any():
        header.refuse("lags", "a rising list of lags")
    options = fit_options(
        drift_degree=degrees[0],
        diffusion_degree=degrees[1],
        max_lag=lags[-1],
        precision=header.get("precision", str),
        smoothing=header.number("smoothing") if header.integer("format") > 1 else 0,
    )
    PolynomialDesign.check(observation := Observation(("",) * n), options)
    model = model_of(observation, options, options.bases, options.instrument)
    family = FAMILIES[weights.choice("family", *FAMILIES)](**weights.get("arguments", dict))
    frame = Frame(header.array("centre", (n,)), *(header.array(key, (n, n)) for key in ("whiten", "colour")))
    layout = layout_for(options.method, model, options, family, tuple(lags.tolist()))
    return SumsSpec(layout, lags, frame, header.flag("pairs_cross_gaps"), options.smoothing or 0.0)


def _running(header: Fields, table: np.ndarray, tail: np.ndarray, sample: np.ndarray) -> RunningSums:
    header.choice("kind", "sums")
    names, dt = header.names("variables"), header.number("dt")
    if dt <= 0:
        header.refuse("dt", "positive")
    degrees = header.integer("drift_degree"), header.integer("diffusion_degree")
    spec, lengths = _spec(header, len(names), degrees), header.counts("sample_lengths", (None,))
    time, block_length = header.integer("time"), header.integer("block_length", least=1)
    if header.integer("format") == 1:
        sources, size = columns_in_format_1(spec.layout)
        if table.shape[1:] != (size,):
            header.refuse("table", "of the type and shape that the header implies")
        table = table.take(sources, axis=1)
    for key, array, shape in (
        ("table", table, (-(-time // block_length), spec.layout.size)),
        ("tail", tail, (*tail.shape[:1], len(names))),
        ("sample", sample, (lengths.sum(), len(names))),
    ):
        if array.dtype != np.float64 or array.shape != shape:
            header.refuse(key, "of the type and shape that the header implies")
    ranks = header.array("sample_ranks", (len(lengths),)).tolist()
    sums = RunningSums(
        spec=spec,
        degrees=degrees,
        names=tuple(names),
        dt=dt,
        table=table,
        block_length=block_length,
        time=time,
        tail=tail,
        trajectories=header.integer("trajectories"),
        sample=tuple(zip(ranks, np.split(sample, np.cumsum(lengths))[:-1], strict=True)),
    )
    if len(table) > MOST_BLOCKS or not np.isfinite(table).all():
        header.refuse("table", "a table of sums")
    return sums
