"""Telling a file's format from its first bytes, and unpacking archives."""

import os
import re
import tempfile
import zipfile
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from importlib import import_module
from typing import IO

from kmjax._data.files import containers, instruments, limits, r_data, sheets
from kmjax._data.files.errors import FlagError
from kmjax._data.files.options import Options
from kmjax._data.files.table import Table
from kmjax._data.files.text import read_text
from kmjax._errors import InputError, listed, shown

_NOT_DATA = re.compile(r"(?i)(.*/)?(__MACOSX/.*|\.[^/]*|(readme|licen[cs]e)[^/]*|.*\.(md|pdf|png|jpg|json)|)")
_COMPRESSED = {"gzip": rb"\x1f\x8b", "bz2": b"BZh", "lzma": rb"\xfd7zXZ", "zip": rb"PK(\x03\x04|\x05\x06)"}
# How each format begins, and its reader. HDF5 may follow a block of the user's own bytes.
_FORMATS: dict[str, tuple[bytes, Callable[[IO[bytes], Options], list[Table]]]] = {
    "npy": (rb"\x93NUMPY", containers.read_npy),
    "xls": (rb"\xd0\xcf\x11\xe0", partial(sheets.read_sheets, old=True)),
    "MATLAB 7.3": (rb"MATLAB 7\.3", partial(containers.read_hdf5, matlab=True)),
    "MATLAB": (rb"MATLAB 5|[\0-\x33]\0\0\0.{8}[\0\1]\0\0\0[\2-\x40]\0\0\0[A-Za-z]", containers.read_matlab),
    "Parquet": (rb"PAR1\x15", containers.read_parquet),
    "netCDF": (rb"CDF[\1\2\5]", containers.read_netcdf),
    "R": (rb"RD[XA][23]\n|X\n\0\0\0", r_data.read_r),
    "TDMS": (rb"TDSm.\0\0\0", instruments.read_tdms),
    "TDMS index": (rb"TDSh.\0\0\0", instruments.refuse_tdms_index),
    "ABF": (rb"ABF[ 2].{0,12}\0", instruments.read_abf),
    "HDF5": (rb"(.{512})*?\x89HDF", containers.read_hdf5),
}
_MARKS = _COMPRESSED | {kind: mark for kind, (mark, _) in _FORMATS.items()}
_MAX_NESTING = 2


def open_tables(path: str | os.PathLike[str], options: Options) -> list[Table]:
    if os.path.isdir(path):
        raise InputError("This is a folder. Name the files in it, as in folder/*.csv.")
    try:
        with open(path, "rb") as file:
            return (_tables if file.seekable() else _unpacked)(file, options, 0)
    except OSError as error:
        raise InputError(f"{error.strerror or error}. Check the path and its permissions.") from error


def _unpacked(stream: IO[bytes], options: Options, depth: int) -> list[Table]:
    """Read a stream from a temporary copy. Its bytes are counted, since an archive may misstate them."""
    with tempfile.TemporaryFile() as copy:
        while block := stream.read(2**20):
            copy.write(block)
            limits.check(copy.tell(), limits.EXPANDED_BYTES, "unpacked bytes")
        copy.seek(0)
        return _tables(copy, options, depth)


def _tables(file: IO[bytes], options: Options, depth: int) -> list[Table]:
    start = file.read(2**16 + 4)
    file.seek(0)
    kind = next((kind for kind, mark in _MARKS.items() if re.match(mark, start, re.DOTALL)), None)
    if start[257:262] == b"ustar" or depth > _MAX_NESTING:
        raise InputError("Tar archives and archives within archives are not read. Unpack it first.")
    if re.match(rb"\x80[\x02-\x05]", start):
        raise InputError("This is a pickle, which is never loaded. Save the data as .npy, CSV or Parquet.")
    if kind in (None, "npy", "Parquet") and options.key:
        raise FlagError("It holds a single table, so --key does not apply. Choose with --columns.")
    if kind is None:
        return [read_text(file, options)]
    try:
        return _FORMATS[kind][1](file, options) if kind in _FORMATS else _archive(file, kind, options, depth)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # each library has its own errors for a damaged file, and many of them
        raise InputError(
            f"It cannot be read as a {kind} file ({shown(str(error))}). If it is damaged, cut short "
            "or protected by a password, copy or save it again."
        ) from error


def _archive(file: IO[bytes], kind: str, options: Options, depth: int) -> list[Table]:
    if kind != "zip":
        with import_module(kind).open(file) as stream:
            return _unpacked(stream, options, depth + 1)
    with zipfile.ZipFile(file) as archive:
        names = archive.namelist()
        if names and all(name.endswith(".npy") for name in names):
            return containers.read_npz(archive, options)
        if not {"[Content_Types].xml", "content.xml"}.intersection(names):
            return _members(archive, options, depth)
        sheets.check_workbook(archive)
    file.seek(0)
    return sheets.read_sheets(file, options)


def _members(archive: zipfile.ZipFile, options: Options, depth: int) -> list[Table]:
    names = [name for name in archive.namelist() if not _NOT_DATA.fullmatch(name)]
    if not names:
        raise InputError("The archive holds no data file.")
    if len(names) > 1 and not options.key:
        raise FlagError(
            f"The archive holds several files: {listed(names)}. Choose with --key; "
            "a pattern like '*.csv' reads each as a trajectory."
        )
    if len(names) > 1 or options.key in ((names[0],), ("*",)):  # else the keys are for the one file inside
        names, options = options.matching_keys(names, "file"), replace(options, key=())
    limits.check(sum(archive.getinfo(n).file_size for n in names), limits.EXPANDED_BYTES, "unpacked bytes")
    tables = []
    for name in names:
        with archive.open(name) as stream:
            try:
                tables += _unpacked(stream, options, depth + 1)
            except InputError as error:
                raise type(error)(f"{shown(name)}: {error}") from error
    return tables
