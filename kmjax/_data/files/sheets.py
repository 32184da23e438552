"""Spreadsheets: xlsx, xls and ods."""

import datetime
import io
import re
import zipfile
from collections.abc import Iterator
from typing import IO, Any
from xml.etree import ElementTree

from kmjax._data.files import limits
from kmjax._data.files.builder import TableBuilder, table_by_row
from kmjax._data.files.cells import Spelling, as_cell, find_spelling
from kmjax._data.files.errors import FlagError
from kmjax._data.files.header import Row, body_sample, find_head
from kmjax._data.files.options import Options
from kmjax._data.files.table import Table
from kmjax._errors import InputError, listed, shown

_ODS = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"


def check_workbook(archive: zipfile.ZipFile) -> None:
    """Refuse too large a workbook before parsing it: a sheet is held as a full rectangle, however sparse."""
    size = sum(item.file_size for item in archive.infolist())
    limits.check(size, limits.SHEET_BYTES, "bytes in a workbook")
    for name in archive.namelist():
        if name.startswith("xl/worksheets/"):
            with archive.open(name) as sheet:
                corner = re.search(rb'dimension ref="\w+:([A-Z]+)(\d+)"', sheet.read(4096))
            if corner:
                width = sum(26**i * (letter - 64) for i, letter in enumerate(corner[1][::-1]))
                limits.check(width * int(corner[2]), limits.SHEET_CELLS, "cells in a sheet")


def _new_sheets(file: IO[bytes], options: Options) -> Iterator[tuple[str, list[list[Any]], list[Any]]]:
    """Each sheet of xlsx or ods: its name, its cells, and the first and last corner of each merged range."""
    from python_calamine import CalamineWorkbook

    merged = _merged_in_ods(file)
    file.seek(0)
    book = CalamineWorkbook.from_filelike(file)
    for name in options.matching_keys(book.sheet_names, "sheet") or book.sheet_names:
        sheet = book.get_sheet_by_name(name, load_merged_cells=merged is None)
        ranges = sheet.merged_cell_ranges if merged is None else merged.get(name)
        yield name, sheet.to_python(skip_empty_area=False), ranges or []


def _merged_in_ods(file: IO[bytes]) -> dict[str, list[Any]] | None:
    """The ranges that are merged downward in each sheet, which Calamine lacks for ods. None for xlsx."""
    with zipfile.ZipFile(file) as archive:
        if "content.xml" not in archive.namelist():
            return None
        content = archive.read("content.xml")
    merged: dict[str, list[Any]] = {}
    if b"number-rows-spanned" not in content:
        return merged
    ranges: list[Any] = []
    row = column = 0
    for _, element in ElementTree.iterparse(io.BytesIO(content)):  # each element comes as it ends
        tag = element.tag.removeprefix(_ODS)
        if tag in ("table-cell", "covered-table-cell"):
            if (height := int(element.get(_ODS + "number-rows-spanned", 1))) > 1:
                ranges.append(((row, column), (row + height - 1, column)))
            column += int(element.get(_ODS + "number-columns-repeated", 1))
        elif tag == "table-row":
            row, column = row + int(element.get(_ODS + "number-rows-repeated", 1)), 0
            element.clear()
        elif tag == "table":
            merged[element.get(_ODS + "name", "")], ranges, row = ranges, [], 0
    return merged


def _old_sheets(file: IO[bytes], options: Options) -> Iterator[tuple[str, list[list[Any]], list[Any]]]:
    """Each sheet of an xls file: its name, its cells, and the first and last corner of each merged range.

    They are read by xlrd, since Calamine refuses the irregular files that Java programs such as Icy write.
    """
    import xlrd

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            moment = xlrd.xldate_as_datetime(cell.value, book.datemode)
            return moment if cell.value >= 1 else moment.time()
        return {xlrd.XL_CELL_ERROR: None, xlrd.XL_CELL_BOOLEAN: bool(cell.value)}.get(cell.ctype, cell.value)

    book = xlrd.open_workbook(file_contents=file.read(), formatting_info=True, logfile=io.StringIO())
    for name in options.matching_keys(book.sheet_names(), "sheet") or book.sheet_names():
        sheet = book.sheet_by_name(name)
        merged = [((top, left), (bottom - 1, right - 1)) for top, bottom, left, right in sheet.merged_cells]
        yield name, [list(map(value, row)) for row in sheet.get_rows()], merged


def _as_text(cells: list[list[Any]], merged: list[Any]) -> list[Row]:
    for (top, left), (bottom, _) in merged:  # a cell merged downward holds for each of its rows
        for row in cells[top + 1 : bottom + 1]:
            row[left : left + 1] = cells[top][left : left + 1]
    for place, column in enumerate(zip(*cells, strict=True)):
        # Past 24 hours, a time of day turns into a date of the spreadsheet's first year.
        first = next((cell for cell in column if isinstance(cell, datetime.date)), None)
        for row in cells if first and first.year in (1900, 1904) else []:
            if first and isinstance(row[place], datetime.time):
                row[place] = datetime.datetime.combine(first - datetime.timedelta(days=1), row[place])
    return [[as_cell(cell) for cell in row] for row in cells]


def read_sheets(file: IO[bytes], options: Options, old: bool = False) -> list[Table]:
    opened = (_old_sheets if old else _new_sheets)(file, options)
    sheets = {name: _as_text(cells, merged)[options.skip_rows :] for name, cells, merged in opened}
    names = list(sheets)
    if not options.key:
        counts = {name: _count_numbers(rows) for name, rows in sheets.items()}
        # A sheet of notes or settings has a few numbers too.
        names = [name for name in names if 0 < counts[name] >= min(100, max(counts.values()) / 2)]
        if not names:
            raise InputError("No sheet has numbers in it. Save the table with one row for each sample.")
        if len(names) > 1:
            raise FlagError(
                f"Several sheets hold data: {listed(names)}. Choose with --key; "
                "--key '*' reads each as a trajectory."
            )
    tables = {name: _table(sheets[name], options) for name in names}
    for name in names if len(sheets) > 1 or options.key else []:
        tables[name].notes.insert(0, f"Read sheet {shown(name)}.")
    return list(tables.values())


def _count_numbers(rows: list[Row]) -> int:
    return sum(Spelling().kind(cell) == "number" for row in rows[:1000] for cell in row[:200] if cell)


def _table(rows: list[Row], options: Options) -> Table:
    lines = list(range(options.skip_rows + 1, options.skip_rows + 1 + len(rows)))
    spelling = find_spelling(body_sample(rows, 200), options)
    if options.by_row:
        return table_by_row(zip(lines, rows, strict=True), spelling, options)
    head = find_head(rows, lines, spelling, options, spaced=False)
    builder = TableBuilder(head, spelling, options)
    builder.add_rows(rows[head.start :], lines[head.start :], last=True)
    return builder.finish()
