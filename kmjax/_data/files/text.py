"""Delimited text, read in blocks so that only the values are ever held."""

import io
import json
import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, pairwise
from typing import IO

from kmjax._data.files import limits
from kmjax._data.files.builder import TableBuilder, table_by_row
from kmjax._data.files.cells import Spelling, find_spelling
from kmjax._data.files.compiled import parse_compiled
from kmjax._data.files.delimiters import SPACE, WHOLE_LINE, find_delimiter, split
from kmjax._data.files.errors import FlagError
from kmjax._data.files.header import body_sample, find_head, is_comment
from kmjax._data.files.options import Options
from kmjax._data.files.table import Table
from kmjax._errors import InputError
from kmjax._model.recording import MAX_VARIABLES
from kmjax._runtime.spelling import keyword

_Block = tuple[str, range, bool]  # the text of whole lines, their numbers, and whether they are the last

_BLOCK = 2**20  # the characters that are read at a time
_LARGE = 2**23  # the size in bytes from which pyarrow saves more time than its import takes
_EDGE = 2000  # lines at either end that may hold more than numbers
_ESCAPED_BYTE = re.compile("[\udc80-\udcff]")
_WINDOWS_1252 = {0xDC00 + b: bytes([b]).decode("cp1252", "ignore") or chr(b) for b in range(128, 256)}


def read_text(file: IO[bytes], options: Options) -> Table:
    size = file.seek(0, io.SEEK_END)
    limits.check(size, limits.TEXT_BYTES, "bytes of text")
    file.seek(0)
    notes: list[str] = []
    encoding = options.encoding or _find_encoding(file.read(4096))
    file.seek(0)
    errors = "surrogateescape" if encoding == "utf-8-sig" else "strict"
    try:
        with io.TextIOWrapper(file, encoding, errors) as stream:  # type: ignore[type-var]
            table = _parse(_blocks(stream, options.skip_rows, notes), options, size >= _LARGE)
    except UnicodeError:
        raise FlagError(f"The text is not valid {encoding}. Pass the right --encoding.") from None
    table.notes[:0] = notes
    return table


def _find_encoding(start: bytes) -> str:
    """The encoding of a text, from its first bytes. Raises if they are not text.

    UTF-16 and UTF-32 show in a byte order mark, or in the zero bytes of their first characters.
    """
    encoding = json.detect_encoding(start)
    if encoding in ("utf-16", "utf-32") or ("utf-8" not in encoding and start.count(0) > 0.4 * len(start)):
        return encoding
    if len(re.findall(rb"[\x00-\x08\x0e-\x19]", start)) > 0.05 * len(start):
        raise InputError(
            "This is not text, nor any format that kmjax reads. "
            "Save it as CSV, xlsx, npy, npz, HDF5, netCDF, MATLAB, R data, Parquet, TDMS or ABF."
        )
    return "utf-8-sig"


def _blocks(stream: IO[str], skip: int, notes: list[str]) -> Iterator[_Block]:
    held, first = "", 1 + skip
    while skip and stream.readline(limits.LINE_CHARACTERS):
        skip -= 1
    while text := _whole_lines(stream):
        if not text.isascii() and _ESCAPED_BYTE.search(text):
            # Digits are the same in every legacy code page, so a wrong guess can only misspell names.
            text = text.translate(_WINDOWS_1252)
            notes[:] = [
                "The text is not UTF-8; read it as Windows-1252. If names look wrong, "
                f"pass its {keyword('encoding')}."
            ]
        if held and len(text) >= _BLOCK:  # a short last block joins the one before, to keep a footer whole
            numbers = range(first, first + held.count("\n"))
            yield held, numbers, False
            first, held = numbers.stop, ""
        held += (text.replace("\0", "") if "\0" in text else text).lstrip("\ufeff")
    yield held, range(first, first + held.count("\n")), True


def _whole_lines(stream: IO[str]) -> str:
    """The next block of text, continued to the end of a line."""
    text = stream.read(_BLOCK)
    for _ in range(50):  # also reach the end of a quoted cell
        rest = stream.readline(limits.LINE_CHARACTERS + 1)
        limits.check(len(rest), limits.LINE_CHARACTERS, "characters in a line")
        text += rest
        if not rest or '"' not in text or text.count('"') % 2 == 0 or len(text) > 2 * _BLOCK:
            break
    return text


def _lines(text: str) -> list[str]:
    return io.StringIO(text).readlines()


def _parse(blocks: Iterator[_Block], options: Options, large: bool) -> Table:
    text, span, last = next(blocks)
    lines, first = _lines(text), span.start
    if not any(line.strip() for line in lines):
        if options.skip_rows:
            raise FlagError("The file is empty. Pass a smaller --skip-rows.")
        raise InputError("The file is empty.")
    if re.match(r'\s*(\{\s*"|\[\s*[\[{]|\[\n)', "".join(lines[:3])) and (
        not last or "".join(lines[-3:]).rstrip().endswith(("]", "}"))
    ):
        raise InputError("This is JSON, which is not read as data. Save the series as CSV or .npy.")
    if _is_markup(lines):
        raise InputError(
            "This is XML or HTML, which is not read as data. Export the table as CSV or xlsx. In TrackMate, "
            "open the table of Spots and choose Export to CSV."
        )
    if declared := re.fullmatch(r'"?sep=(.)"?\n', lines[0], re.IGNORECASE):
        lines[0] = "\n"
    delimiter = options.delimiter or (declared[1] if declared else find_delimiter(lines, options))
    # Enough rows to hold the titles, the header and a fair sample of the data.
    top = "".join(lines[: 2 * _EDGE])
    is_enough = top.count('"') % 2 == 0 and len(re.findall(r"\d.*", top)) >= _EDGE
    rows, numbers = split(lines[: 2 * _EDGE] if is_enough else lines, delimiter, first)
    spelling = find_spelling(body_sample(rows, 200), options, "," if delimiter in (";", WHOLE_LINE) else None)
    widths = [len(row) for row in rows if any(row) and not is_comment(row, Spelling())]
    if last and options.layout == "variable-per-column" and len(widths) == 1 and widths[0] > MAX_VARIABLES:
        options = replace(options, layout="variable-per-row")  # as a row vector is saved
    if options.by_row:
        blocks = chain([("".join(lines), span, last)], blocks)
        parts = (split(_lines(text), delimiter, span.start) for text, span, _ in blocks)
        return table_by_row((pair for r, n in parts for pair in zip(n, r, strict=True)), spelling, options)
    head = find_head(rows, list(numbers), spelling, options, delimiter == SPACE)
    builder = TableBuilder(head, spelling, options)
    done = numbers[head.start - 1] + 1 - first if head.start else 0

    def add_compiled(text: str, rows: int) -> bool:
        columns = parse_compiled(text, delimiter, spelling.decimal, builder.dated, large)
        return builder.add_columns(columns, rows)

    rest = "".join(lines[done:]), range(first + done, span.stop), last
    for text, span, final in chain([rest], blocks):
        if builder.dated and not final and add_compiled(text, len(span)):
            continue
        part, start = _lines(text), span.start
        if final and _is_cut_short(part, delimiter) and options.layout == "variable-per-column":
            builder.notes.append(f"Skipped the last line, {start + len(part) - 1}, which is cut short.")
            part = part[:-1]
        # Only the first lines, which fix the kinds, and the last, for a footer, are read cell by cell.
        cuts = [0, len(part)]
        if len(part) > 2 * _EDGE and not ('"' in text and any(line.count('"') % 2 for line in part)):
            cuts[1:1] = [0 if builder.dated else _EDGE // 10, len(part) - final * _EDGE]
        for low, high in pairwise(cuts):
            ends = final and high == len(part)
            if ends or not builder.dated or not add_compiled("".join(part[low:high]), high - low):
                builder.add_rows(*split(part[low:high], delimiter, start + low), last=ends)
    return builder.finish()


def _is_markup(lines: list[str]) -> bool:
    """Whether most lines begin with a tag. A header like <DATE>,<TIME> above numbers is no markup."""
    filled = [line.lstrip() for line in lines[:_EDGE] if line.strip()]
    return 2 * sum(bool(re.match(r"<[?!/]?[A-Za-z]", line)) for line in filled) > len(filled)


def _is_cut_short(lines: list[str], delimiter: str) -> bool:
    """Whether the writer stopped within the last line, whose last number may then have lost digits."""
    if len(lines) < 2 or lines[-1].endswith("\n") or '"' in "".join(lines[-2:]):
        return False
    (before, last), _ = split(lines[-2:], delimiter)
    return len(last) < len(before) and bool(re.match(r"\s*[-+.\d]", lines[-1])) and bool(before[-1])
