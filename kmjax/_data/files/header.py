"""Where the data begin and end in rows of cells, and which row names the columns."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice, pairwise, zip_longest

import numpy as np

from kmjax._data.files import limits
from kmjax._data.files.cells import Spelling
from kmjax._data.files.errors import FlagError
from kmjax._data.files.names import Step, is_clock, is_time, stored_step
from kmjax._data.files.options import Options
from kmjax._data.files.table import Column, too_wide
from kmjax._data.files.units import unit_in
from kmjax._errors import InputError

Row = list[str]

_COMMENT = re.compile(r"\s*(#+|%+|//|!|@|```\w*)\s*")
_NAMES_FOLLOW = re.compile(r"\s*[#%]!?\s*(FIELDS |(?i:columns?|fields) ?: )")
_UNIT = re.compile(
    r"[(\[].*[)\]]|units?|-|%|°.?|a\.?u\.?|deg|rad|px|pixels?|sec|min|h|([kmcµμunp]?(m|s|g|v|a|n|k|pa|hz))(/\w+)?"
)
_SUMMARY = re.compile(
    r"(grand )?(totals?|sum|summe|gesamt|mean|average|avg|median|std|stdev|sd|min|max|count):?"
)
_RANGE = re.compile(r"(?m)^#! SET (?:min|max)_(\S+) ([+-]?)(\d+\.?\d*)?\*?(pi)?$")
_TOO_WIDE = 1000  # the count of numbers in a row above which a table is refused without being read
_STEPS_IN_SECONDS = ("increment", "tinc", "xincrement", "delta_x")  # as oscilloscopes and LabVIEW name dt
_LOOKAHEAD = 30  # rows of export details that may look like data


@dataclass
class Head:
    """What the rows above the data say."""

    start: int  # the first row of data
    columns: list[Column]  # all that the header says of each, and no values yet
    value_columns: list[int]  # the indices of the columns that hold numbers or dates
    notes: list[str]
    dt: Step | None  # the step that the settings above the data give
    spaced: bool  # whether white space separates the cells, so that a name may have been split


def is_comment(row: Row, spelling: Spelling) -> bool:
    return bool(row and _COMMENT.match(row[0])) and not spelling.is_missing(row[0])


def body_sample(rows: Sequence[Row], count: int = 60) -> list[Row]:
    """Rows from the later half, past any titles, that have a digit and are no comments."""
    late = rows[len(rows) // 2 :]
    for candidates in (late[:: max(1, len(late) // count)], rows[::-1]):
        data = (r for r in candidates if re.search(r"\d", "".join(r)) and not is_comment(r, Spelling()))
        if found := list(islice(data, 2 * count)):
            return found
    raise InputError("There are no numbers in it. It must hold a table with one row for each sample.")


def find_head(rows: list[Row], lines: list[int], spelling: Spelling, options: Options, spaced: bool) -> Head:
    """Find the first row of data, and what the rows above it say about the columns and dt.

    `lines` holds each row's line number, and `spaced` says that white space separates the cells.
    """
    sample = body_sample(rows)
    width = Counter(map(len, sample)).most_common(1)[0][0]
    all_used = options.layout == "variable-per-column" and not options.columns
    if width > limits.COLUMNS or (
        all_used and _count_kinds(sample[0], range(width), spelling)[0] > _TOO_WIDE
    ):
        raise too_wide(width)
    counts = (
        _count_kinds(cells, range(len(sample)), spelling) for cells in zip_longest(*sample, fillvalue="")
    )
    values = [i for i, (numbers, texts) in enumerate(counts) if i < width and numbers >= max(1, texts)]
    if not values and not options.date_format:
        raise FlagError(
            f"No column is numeric; a typical row is {str(sample[0])[:120]}. "
            "If it was split wrongly, pass --delimiter."
        )
    start, header = _first_data_row(rows, values, width, spelling), None
    above = "\n".join(" ".join(row) for row in rows[:start])
    names, filled = _legends(above, width), (i for i, row in enumerate(rows) if any(row))
    first = next(i for i in filled if not is_comment(rows[i], spelling))
    if options.header is False:
        start = first
    elif options.header is None and first == start and _is_numeric_header(rows[start:], sample, spelling):
        header, start = start, start + 1
    elif not any(names):
        header = _header_row(rows, start, width, spelling, options, spaced)
        if header is None and options.header:
            header, start = start, start + 1
        if header is not None:
            names = _names(rows[header], width, spaced)
            names = _with_groups(names, rows[header - 1]) if header and not spaced else names
        elif start and width > 1 and _lacks_first_name(rows[start - 1], rows[start], width, spelling):
            names, header = [None, *rows[start - 1]], start - 1
    names += [None] * (width - len(names))
    columns = [Column(name, i, period=_period(above, name)) for i, name in enumerate(names)]
    below = [row for row in rows[header + 1 : start] if len(row) == width] if header is not None else []
    for column, cells in zip(columns, zip(*below, strict=True), strict=False):
        column.unit = next(filter(unit_in, cells), None)
    top = "no header" if header is None else f"the header on line {lines[header]}"
    skipped = any("".join(rows[i]).strip() for i in range(start) if i != header or not any(names))
    notes = [f"The data begin on line {lines[min(start, len(lines) - 1)]}, with {top}."] * skipped
    return Head(start, columns, values, notes, _setting_of_dt(rows[:start], spelling), spaced)


def _lacks_first_name(row: Row, data: Row, width: int, spelling: Spelling) -> bool:
    """Whether a header lacks its first name: R writes none for its row labels, nor do people for a date."""
    unnamed_first = data[0] == "1" or spelling.kind(data[0]) != "number"
    return len(row) == width - 1 and unnamed_first and all(spelling.kind(cell) == "text" for cell in row)


def _period(text: str, name: str | None) -> float | None:
    """The width of the range that PLUMED gives for an angle, in lines like "#! SET min_psi -pi"."""
    ends = (end[1:] for end in _RANGE.findall(text) if end[0] == name)
    values = [float(sign + (factor or "1")) * (np.pi if pi else 1) for sign, factor, pi in ends]
    return max(values) - min(values) if values else None


def _legends(text: str, width: int) -> list[str | None]:
    """The names in the plotting commands of a Grace (xvg) file: the x axis, and then each set."""
    labels = dict(re.findall(r"(?m)^@ ?([xy]axis|s\d+) (?:label|legend) (.+)", text))
    if width == 2:
        labels.setdefault("s0", labels.get("yaxis"))
    return [labels.get("xaxis"), *(labels.get(f"s{i}") for i in range(width - 1))]


def _setting_of_dt(rows: Sequence[Row], spelling: Spelling) -> Step | None:
    """The step or rate that an instrument wrote beside or below its name, as in "Sample Interval,4e-6"."""
    for row, below in pairwise([*rows, []]):
        for i, cell in enumerate(row):
            name = "dt (s)" if cell.strip().lower() in _STEPS_IN_SECONDS else cell
            beside, after = (text.strip() for text in [*row[i + 1 : i + 3], "", ""][:2])
            value = stored_step(name, 1) and spelling.number(beside or "".join(below[i : i + 1]))
            is_unscaled = after.lower() in ("", "s", "hz") or spelling.number(after)  # not kHz, say
            if value and value > 0 and is_unscaled:
                return (value, "s") if after == "s" else stored_step(name, value)
    return None


def _with_groups(names: list[str | None], above: Row) -> list[str | None]:
    """Tell repeated names apart by the row above: x below "nose" and below "tail" gives nose_x, tail_x."""
    # A merged cell is saved as its text and then empty cells.
    groups = (next(filter(str.strip, above[i::-1]), "").strip() for i in range(len(names)))
    joined = [
        f"{group}_{name}" if name and group and names.count(name) > 1 else name
        for name, group in zip(names, groups, strict=False)
    ]
    return joined if len(set(joined)) > len(set(names)) else names


def _count_kinds(row: Sequence[str], columns: Sequence[int], spelling: Spelling) -> tuple[int, int]:
    """How many of these cells of the row hold a number or a date, and how many hold text."""
    kinds = Counter(spelling.kind(row[i]) for i in columns if i < len(row))
    return kinds["number"] + kinds["date"], kinds["text"]


def _first_data_row(rows: Sequence[Row], columns: list[int], width: int, spelling: Spelling) -> int:
    """The index of the first row that has values in `columns` and no header still to come below it."""

    def is_header(row: Row) -> bool:
        return not is_comment(row, spelling) and _count_kinds(row, columns, spelling) == (0, len(columns))

    named = False
    for index, row in enumerate(rows):
        if is_comment(row, spelling):
            continue
        values, texts = _count_kinds(row, columns, spelling)
        below = _count_kinds(rows[min(index + 1, len(rows) - 1)], columns, spelling)
        is_title = not named and below[0] == 0 and below[1] > values  # such as "track #, 1" above the names
        if values and not is_title and (values >= texts if named else not texts and len(row) >= width):
            # Export details such as "Rate,100" can pass for data, but then the header is still to come.
            later = [other for other in rows[index + 1 : index + _LOOKAHEAD] if len(other) >= width > 1]
            above = rows[:index]
            if not any(is_header(other) and other not in above for other in later[:-3] if all(other[:width])):
                return index
        named = named or is_header(row)
    raise FlagError("No row of data was found. Pass --delimiter or --skip-rows to say where the table is.")


def _is_numeric_header(rows: Sequence[Row], sample: Sequence[Row], spelling: Spelling) -> bool:
    """Whether a first row of whole numbers is unlike those below: it numbers the columns, or gives sizes."""
    cells = [cell.strip() for cell in rows[0][not rows[0][0].strip() :]]
    if not cells or not all(map(str.isdecimal, cells)):
        return False
    numbers = list(map(int, cells))
    counts = numbers == list(range(len(cells))) or numbers == list(range(1, max(len(cells), 2) + 1))
    place = -1 if counts else 0
    below = (spelling.number(row[place]) for row in [*rows[1:50], *sample] if row and row is not rows[0])
    values = [value for value in below if value is not None and np.isfinite(value)] or [0]
    early, fractions = values[:49], any(value % 1 for value in values)
    if counts:  # the later rows may hold a total
        return fractions or (len(rows) > 21 and min(abs(v - numbers[-1]) for v in early) > np.ptp(early) > 0)
    return fractions and len(rows) >= 50 and numbers[0] > max(values) + 3 * np.ptp(values)


def _names(row: Row, width: int, spaced: bool) -> list[str | None]:
    """The names in a row, fitted to the width of the data where that can be done."""
    if spaced and (lead := _NAMES_FOLLOW.match(" ".join(row))):
        row = lead.string[lead.end() :].split()
    cells = [_COMMENT.sub("", row[0], 1) if _COMMENT.match(row[0]) else row[0], *row[1:]]
    if spaced:
        line = " ".join(cells).strip()
        with_units = re.findall(r"\S+(?: [(\[][^)\]]*[)\]])?", line)
        splits = [list(filter(None, cells)), with_units, re.split("[,;]", line), [line]]
        cells = next((split for split in splits if len(split) == width), with_units)
        cells = [cell.rstrip(",;") for cell in cells]
    while len(cells) > width and not cells[-1].strip():
        cells.pop()
    return [cell.strip() or None for cell in cells]


def _header_row(
    rows: Sequence[Row], start: int, width: int, spelling: Spelling, options: Options, spaced: bool
) -> int | None:
    """The best row of names among the few above the data, which may also hold titles, groups and units."""
    asked = {name.casefold() for name in options.named_columns}
    ranked = []
    for index in [i for i in range(start) if "".join(rows[i]).strip()][-8:]:
        names = _names(rows[index], width, spaced)
        given = [name for name in names if name]
        texts = [name for name in given if spelling.kind(name) not in ("number", "missing")]
        # In a delimited file, a cell that is just # heads the row numbers.
        comment = is_comment(rows[index], spelling) and (spaced or rows[index][0].strip() != "#")
        if rows[index][0].startswith("@"):
            continue  # a plotting command
        if not texts or (len(names) != width if comment or spaced else len(names) < width):
            continue
        if comment and re.search("[:=]" if width > 1 else r"[:=]|\w \w", " ".join(given)):
            continue
        if len(given) == 1 and width > 1 and names[0] and (width > 2 or index < start - 1):
            continue  # a title, padded with empty cells
        fractions = any(re.search(r"\d[.,]\d", name) for name in given if name not in texts)
        if fractions and len(texts) == 1 and not is_time(texts[0]):
            continue  # a setting, or a damaged row of data
        rank = (
            any(name.casefold() in asked for name in given),
            not all(_UNIT.fullmatch(name.lower()) for name in given),
            not comment,
            all(spelling.kind(name) == "text" for name in given),
            any(is_clock(name) and given.count(name) == 1 for name in given),
            min(len(set(given)), width),
        )
        ranked.append((rank, index))
    return max(ranked)[1] if ranked else None


def footer_length(rows: Sequence[Row], head: Head, spelling: Spelling) -> int:
    """How many rows at the end are blank, remarks or totals."""
    for count, row in enumerate(reversed(rows)):
        label = next((cell.strip().lower() for cell in row if cell.strip()), "")
        values, texts = _count_kinds(row, head.value_columns, spelling)
        # A label like "max" that also stands in earlier rows is an id.
        total = _SUMMARY.fullmatch(label) and (texts or sum(row[0] == other[0] for other in rows[-20:]) == 1)
        if values and not total and not is_comment(row, spelling):
            return count
    return len(rows)
