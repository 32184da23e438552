"""The files of acquisition programs: LabVIEW's TDMS, read by npTDMS, and Axon's ABF, read by pyabf."""

import os
import shutil
import sys
import tempfile
from typing import IO, Any

import numpy as np

from kmjax._data.files import limits
from kmjax._data.files.arrays import column_of
from kmjax._data.files.errors import FlagError, optional
from kmjax._data.files.named_arrays import without_settings
from kmjax._data.files.names import Step, is_time
from kmjax._data.files.options import Options
from kmjax._data.files.table import Column, Table, tidy_name
from kmjax._data.files.units import unit_in
from kmjax._errors import InputError, listed, shown

_VARIABLE_LENGTH = 1  # ABF's number for the mode in which each event has a sweep of its own length


def read_tdms(file: IO[bytes], options: Options) -> list[Table]:
    """The tables of a TDMS file, one for each chosen group of channels."""
    with optional("nptdms", "instruments").TdmsFile.open(file) as content:
        lengths = {group.name: max(map(len, group.channels()), default=0) for group in content.groups()}
        if not any(lengths.values()):
            raise InputError("No channel has any data. If the file is cut short, copy it again.")
        names = options.matching_keys([name for name in lengths if lengths[name]], "group")
        names = names or without_settings(lengths)
        if len(names) > 1 and not options.key:
            raise FlagError(
                f"Several groups hold data: {listed(names)}. Choose with --key; "
                "--key '*' reads each as a trajectory."
            )
        tables = [_group_table(content[name], options) for name in names]
        if content.file_status.incomplete_final_segment:
            tables[0].notes.append("The file is cut short, and was read as far as it goes.")
    return tables


def refuse_tdms_index(file: IO[bytes], options: Options) -> list[Table]:
    raise InputError("This is the index of a TDMS file, and holds no data. Name the .tdms file beside it.")


def _group_table(group: Any, options: Options) -> Table:
    """A table of the channels that were sampled together. Those not asked for may have any other rate."""
    channels = {channel.name: channel for channel in group.channels()}
    mentioned = {str(name).casefold() for name in (*options.named_columns, *options.inputs)}
    asked = [name for name in channels if str(tidy_name(name)).casefold() in mentioned]
    long = without_settings({name: len(channel) for name, channel in channels.items()})
    deciding = asked if asked and options.columns else long
    clocks = [name for name in long if channels[name].dtype.kind == "M" or is_time(name)]
    # Channels are known to share their times by their step, or for want of one by their length.
    timings = {name: _step(channel) or len(channel) for name, channel in channels.items()}
    deciding = [name for name in deciding if name not in clocks] or deciding
    if len({timings[name] for name in deciding}) > 1:
        details = (f"{shown(name)} ({_described(channels[name])})" for name in deciding[:40])
        raise FlagError(
            f"The channels were not sampled together: {', '.join(details)}. "
            "Name those of one rate with --columns."
        )
    rows, step = max(len(channels[name]) for name in deciding), _step(channels[deciding[0]])
    kept = [
        name
        for name, channel in channels.items()
        if timings[name] == timings[deciding[0]]
        or (len(channel) == rows and (name in clocks or not _step(channel)))
    ]
    rows = max(len(channels[name]) for name in kept)
    limits.check(rows * len(kept), limits.VALUES, "values in a table")
    columns = [_channel_column(channels[name], position, rows) for position, name in enumerate(kept)]
    notes = [f"Read group {shown(group.name)}."]
    if others := [name for name in channels if name not in kept]:
        notes.append(f"Channels left out for their other rate or length: {listed(others, 6)}.")
    # LabVIEW writes a step of 1 where it knows none, so a channel of time overrules the step.
    return Table(columns, notes, header_dt=step) if {*clocks} & {*kept} else Table(columns, notes, dt=step)


def _step(channel: Any) -> Step | None:
    """The step of a waveform, which is in seconds unless the channel names another unit."""
    step, unit = channel.properties.get("wf_increment"), channel.properties.get("wf_xunit_string") or "s"
    return (float(step), unit_in(str(unit))) if step and 0 < step < np.inf else None


def _described(channel: Any) -> str:
    step = _step(channel)
    return f"{len(channel)} samples" + (f", step {step[0]:g}" if step else "")


def _channel_column(channel: Any, position: int, rows: int) -> Column:
    """The values with the channel's scaling applied, and with NaN after its end."""
    column = column_of(channel.name, position, channel[:] if len(channel) else np.empty(0))
    column.unit = str(channel.properties.get("unit_string", "")) or None
    if len(channel) < rows:
        column.values = np.r_[column.values, np.full(rows - len(channel), np.nan)]
    return column


def read_abf(file: IO[bytes], options: Options) -> list[Table]:
    """The tables of an ABF file, one for each sweep, whose columns are the recorded channels."""
    limits.check(file.seek(0, os.SEEK_END) // 2, limits.VALUES, "values in a file")
    file.seek(0)
    pyabf = _import_pyabf()
    with tempfile.TemporaryDirectory() as folder:  # pyabf takes only a path, and an unpacked file has none
        with open(path := os.path.join(folder, "copy.abf"), "wb") as copy:
            shutil.copyfileobj(file, copy)
        abf = pyabf.ABF(path)
    # pyabf's public rate is cut to whole hertz, and its `setSweep` takes time in proportion to all sweeps.
    # So the step and the lengths of the sweeps are taken from the header that it has parsed.
    lengths = [abf.sweepPointCount] * abf.sweepCount
    if abf.abfVersion["major"] == 1:
        microseconds = abf._headerV1.fADCSampleInterval * abf.channelCount
        if abf.nOperationMode == _VARIABLE_LENGTH:
            raise InputError("Sweeps of variable length are not read from ABF 1. Save the file as ABF 2.")
    else:
        microseconds = abf._protocolSection.fADCSequenceInterval
        if abf.nOperationMode == _VARIABLE_LENGTH:
            lengths = [length // abf.channelCount for length in abf._synchArraySection.lLength]
    step = float(f"{microseconds / 1e6:.7g}")  # it is stored in single precision
    sweeps = {str(n): sweep for n, sweep in enumerate(np.split(abf.data, np.cumsum(lengths)[:-1], axis=1))}
    names, units = ([_abf_text(text) for text in texts] for texts in (abf.adcNames, abf.adcUnits))
    return [
        Table(
            [Column(names[i], i, "number", x, unit=units[i]) for i, x in enumerate(sweeps[n])], dt=(step, "s")
        )
        for n in options.matching_keys(list(sweeps), "sweep") or sweeps
    ]


def _import_pyabf() -> Any:
    """Import pyabf, and undo its changes to how NumPy prints and where Python looks for modules."""
    path = list(sys.path)
    try:
        with np.printoptions():
            return optional("pyabf", "instruments")
    finally:
        sys.path[:] = path


def _abf_text(text: str) -> str | None:
    return text.strip("?\0 ") or None  # pyabf gives "?" for an empty field
