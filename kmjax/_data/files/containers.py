"""Files of arrays: npy, npz, Parquet, MATLAB, HDF5 and netCDF."""

import math
import zipfile
from collections.abc import Callable, Iterator, Mapping
from posixpath import basename, dirname
from typing import IO, Any

import numpy as np

from kmjax._data.files import limits
from kmjax._data.files.arrays import array_tables, column_of
from kmjax._data.files.cells import as_cell
from kmjax._data.files.errors import optional
from kmjax._data.files.named_arrays import Attributes, named_tables, names_time_or_id
from kmjax._data.files.names import stored_step
from kmjax._data.files.options import Options
from kmjax._data.files.table import Table
from kmjax._errors import InputError

_DEEPEST = 20  # levels of nested cells and structs
# Attributes of a dataset that show an HDF5 file to be netCDF, or to follow its conventions.
_NETCDF = {
    "_Netcdf4Dimid",
    "valid_range",
    "scale_factor",
    "add_offset",
    "_FillValue",
    "missing_value",
}
# netCDF 4 stores a dimension that has no variable as a dataset of zeros, and names it so.
_BARE_DIMENSION = "This is a netCDF dimension but not a netCDF variable"


def _npy_header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    formats = np.lib.format
    first_version = formats.read_magic(file) == (1, 0)
    return (formats.read_array_header_1_0 if first_version else formats.read_array_header_2_0)(file)


def read_npy(file: IO[bytes], options: Options) -> list[Table]:
    shape, fortran, dtype = _npy_header(file)
    if dtype.hasobject:
        raise InputError("It holds pickled objects, which are never loaded. Save an array of numbers.")
    return array_tables(np.memmap(file, dtype, "r", file.tell(), shape, "CF"[fortran]), options)  # type: ignore[call-overload]


class _Packed:
    """An array of an npz file, unpacked only if it is used."""

    def __init__(self, archive: zipfile.ZipFile, name: str) -> None:
        self._archive, self._name = archive, name
        with archive.open(name) as file:
            self.shape, _, self.dtype = _npy_header(file)

    def __getitem__(self, everything: Any) -> np.ndarray:
        limits.check(math.prod(self.shape) * self.dtype.itemsize, limits.EXPANDED_BYTES, "unpacked bytes")
        with self._archive.open(self._name) as file:
            return np.lib.format.read_array(file, allow_pickle=False)


def read_npz(archive: zipfile.ZipFile, options: Options) -> list[Table]:
    arrays = {name.removesuffix(".npy"): _Packed(archive, name) for name in archive.namelist()}
    return named_tables(arrays, {}, options)


def read_parquet(file: IO[bytes], options: Options) -> list[Table]:
    source = optional("pyarrow.parquet", "parquet").ParquetFile(file)
    limits.check(source.metadata.num_rows * source.metadata.num_columns, limits.VALUES, "values in a table")
    content = source.read()
    names = ["index" if name == "__index_level_0__" else name for name in content.column_names]
    columns = [column_of(name, i, content.column(i).to_numpy()) for i, name in enumerate(names)]
    for index in (content.schema.pandas_metadata or {}).get("index_columns", []):
        if isinstance(index, dict) and index["name"] is not None:  # pandas stores an even index as a range
            stamps = index["start"] + index["step"] * np.arange(len(content))
            columns.append(column_of(str(index["name"]), None, stamps))
    return [Table(columns)]


def read_matlab(file: IO[bytes], options: Options) -> list[Table]:
    from scipy.io import loadmat, whosmat

    limits.check(sum(math.prod(shape) for _, shape, _ in whosmat(file)), limits.VALUES, "values in a file")
    file.seek(0)
    content = {name: value for name, value in loadmat(file, simplify_cells=True).items() if name[0] != "_"}
    return named_tables(dict(flattened(content, "")), {}, options)


def flattened(value: Any, path: str, join: Callable[[dict], Any] = dict) -> Iterator[tuple[str, np.ndarray]]:
    """The arrays inside nested structs, cells and lists. `join` may turn a struct into one array."""
    value = join(value) if isinstance(value, dict) and path else value
    if isinstance(value, list) or (isinstance(value, np.ndarray) and value.dtype == object and value.ndim):
        value = dict(enumerate(value))
    if isinstance(value, dict):
        for name, item in value.items():
            yield from flattened(item, f"{path}/{name}", join)
    else:
        yield path[1:], np.asanyarray(value)


def read_netcdf(file: IO[bytes], options: Options) -> list[Table]:
    """The tables of a netCDF file. The library applies fill values, ranges, unsigned types and packing."""
    arrays: dict[str, Any] = {}
    described = {}

    def collect(group: Any, path: str) -> None:
        arrays.update(_settings(path, vars(group)))
        bounds = {getattr(variable, "bounds", None) for variable in group.variables.values()}
        for name, variable in group.variables.items():
            if isinstance(variable.datatype, np.dtype) and name not in bounds:
                arrays.update({path + name: variable} | _settings(f"{path}{name}/", vars(variable)))
                described[path + name] = _described(vars(variable))
        for name, child in group.groups.items():
            collect(child, f"{path}{name}/")

    # Given a name, the library would open it anew, or even fetch it if it looks like an address.
    with optional("netCDF4", "hdf5").Dataset("data", memory=np.memmap(file, "u1", "r")) as root:  # type: ignore[call-overload]
        collect(root, "")
        return named_tables(arrays, described, options)


def _described(attributes: Mapping[str, Any]) -> Attributes:
    texts = {name: as_cell(attributes[name]) for name in attributes if name in ("units", "unit", "calendar")}
    return Attributes(texts.get("units", texts.get("unit")), texts.get("calendar"))


def _settings(path: str, attributes: Mapping[str, Any]) -> dict[str, np.ndarray]:
    """The attributes that give dt or a sampling rate, each as an array named by its `path` in the file."""
    return {path + name: np.asarray(attributes[name]) for name in attributes if stored_step(name, 1)}


def _in_numeric_order(path: str) -> list[str]:
    return [part.zfill(12) if part.isdecimal() else part for part in path.split("/")]


def read_hdf5(file: IO[bytes], options: Options, matlab: bool = False) -> list[Table]:
    """The tables of an HDF5 file. One that follows netCDF's conventions is left to that format's library."""
    h5py = optional("h5py", "hdf5")
    arrays: dict[str, Any] = {}
    described: dict[str, Attributes] = {}
    signs_of_netcdf = []

    def collect(path: str, item: Any) -> None:
        if path.startswith("#"):  # MATLAB's store of the items of lists, which are reached by reference
            return
        attributes = item.attrs
        names = set(attributes)
        arrays.update(_settings(path and f"{path}/", attributes))
        if not isinstance(item, h5py.Dataset) or item.shape is None:
            return
        if names & _NETCDF or ("NAME" in names and as_cell(attributes["NAME"]).startswith(_BARE_DIMENSION)):
            signs_of_netcdf.append(path)
        kind = as_cell(attributes["MATLAB_class"]) if "MATLAB_class" in names else None
        if matlab and h5py.check_ref_dtype(item.dtype):
            collect_list(path, item, is_cell=kind == "cell")
        elif kind != "char" and "MATLAB_empty" not in names:
            arrays[path], described[path] = item, _described(attributes)

    def collect_list(path: str, references: Any, is_cell: bool) -> None:
        """Collect a cell array, or one field of a struct array, under the paths that older files give."""
        if path.count("/") > _DEEPEST:
            raise InputError("Its cells and structs are nested too deeply. Save the series on their own.")
        for number, reference in enumerate(references[...].ravel()):
            own = f"{path}/{number}" if is_cell else f"{dirname(path)}/{number}/{basename(path)}"
            collect(own, item := root[reference])
            if isinstance(item, h5py.Group):
                item.visititems(lambda name, field, own=own: collect(f"{own}/{name}", field))

    def follow(path: str, link: Any) -> None:
        """Collect time stamps, ids or a dt that runs share by a link. `visititems` gives each only once."""
        shared = path not in arrays and (names_time_or_id(path) or stored_step(basename(path), 1))
        if shared and not isinstance(link, h5py.ExternalLink) and root.get(path) is not None:
            collect(path, root[path])

    with h5py.File(file, "r") as root:
        collect("", root)
        root.visititems(collect)
        if matlab:  # structs were visited field by field, and are put back in the order of their list
            arrays = {path: arrays[path] for path in sorted(arrays, key=_in_numeric_order)}
        else:
            root.visititems_links(follow)
        if "_NCProperties" not in root.attrs and not signs_of_netcdf:
            return named_tables(arrays, described, options, transposed=matlab)
    return read_netcdf(file, options)
