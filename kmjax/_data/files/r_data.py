"""R's .rds and .RData files. The library rdata parses them without R, and runs nothing that they hold."""

import warnings
from typing import IO, Any

import numpy as np

from kmjax._data.files.arrays import real_array
from kmjax._data.files.containers import flattened
from kmjax._data.files.errors import optional
from kmjax._data.files.named_arrays import named_tables
from kmjax._data.files.options import Options
from kmjax._data.files.table import Table
from kmjax._model.monomials import default_names


def read_r(file: IO[bytes], options: Options) -> list[Table]:
    rdata = optional("rdata", "r")
    classes = {
        "data.frame": _frame,
        "factor": lambda codes, attributes: np.r_[[None], attributes["levels"]][np.ma.filled(codes, 0)],
        "POSIXct": lambda seconds, _: np.rint(1e6 * real_array(seconds)).astype("M8[us]"),
        "Date": lambda days, _: real_array(days).astype("M8[D]"),
        "integer64": lambda bits, _: np.ma.masked_equal(_integers(bits), np.iinfo(np.int64).min),
        "nanotime": lambda bits, _: _integers(bits).view("M8[ns]"),
        "ts": lambda x, marks: _with_time(x, np.linspace(marks["tsp"][0], marks["tsp"][1], len(x))),
        "zoo": lambda values, attributes: _with_time(values, attributes["index"]),
    }
    with warnings.catch_warnings(
        action="ignore"
    ):  # rdata warns of any other class, and gives its content without the class
        content = rdata.conversion.convert(rdata.parser.parse_data(file.read()), classes)
    named = content if isinstance(content, dict) else {"data": content}
    return named_tables(dict(flattened(named, "", _frame)), {}, options)


def _integers(bits: Any) -> np.ndarray:
    """The 64-bit integers that the package bit64 keeps in doubles, as R has none. The least stands for NA."""
    return np.asarray(bits, dtype=float).view(np.int64)


def _frame(columns: dict[str, Any], attributes: Any = None) -> Any:
    """A list of vectors of one length as a structured array. Some data frames are stored as such lists."""
    vectors = [real_array(v) if np.ma.isMaskedArray(v) else v for v in columns.values()]
    shapes = {getattr(vector, "shape", ()) for vector in vectors}
    if len(shapes) > 1 or not all(getattr(v, "ndim", 0) == 1 < len(v) and not v.dtype.names for v in vectors):
        return columns
    return np.rec.fromarrays(vectors, [(str(n), v.dtype) for n, v in zip(columns, vectors, strict=True)])


def _with_time(values: Any, times: np.ndarray) -> Any:
    labels = getattr(values, "coords", {}).get("dim_1")  # a matrix with named columns is an xarray
    columns = real_array(values).reshape(len(times), -1).T
    names = default_names(len(columns)) if labels is None else labels.values
    return _frame({"time": times} | dict(zip(names, columns, strict=True)))
