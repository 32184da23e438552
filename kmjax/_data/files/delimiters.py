"""Finding what separates the cells of a text file, and splitting lines by it."""

import csv
import re
from collections.abc import Sequence

from kmjax._data.files.cells import Spelling
from kmjax._data.files.errors import FlagError
from kmjax._data.files.header import Row, body_sample, is_comment
from kmjax._data.files.options import Options
from kmjax._errors import InputError, shown

SPACE = " "  # stands for any run of white space
WHOLE_LINE = "\x1f"  # a character that no file holds

_WORD = re.compile(r'"([^"]*)"|([^ \t\n]+)')
_ONE_COMMA = re.compile(r"[+-]?(0|[1-9]\d*)(,\d+([eE][+-]?\d+)?)?")


def split(lines: Sequence[str], delimiter: str, first: int = 1) -> tuple[list[Row], Sequence[int]]:
    """The rows, and the number of the line on which each ends."""
    numbers = range(first, first + len(lines))
    if delimiter == SPACE:
        return [_words(line) for line in lines], numbers
    try:
        rows = list(csv.reader(lines, delimiter=delimiter, skipinitialspace=True))
        if len(rows) == len(lines):
            return rows, numbers
    except csv.Error:
        pass
    # A quoted cell spans lines. Be strict, or a stray quote would swallow rows unseen.
    lines = ["#" if line.startswith("# ") and line.count('"') % 2 else line for line in lines]
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    rows, ends = [], [first - 1]
    try:
        for row in reader:
            rows.append(row)
            ends.append(first - 1 + reader.line_num)
    except csv.Error as error:
        raise InputError(
            f"Line {ends[-1] + 1} cannot be split into cells ({error}). Look for a stray quotation mark."
        ) from None
    return rows, ends[1:]


def _words(line: str) -> Row:
    if line.isascii() and '"' not in line:
        return line.split()
    return [quoted or bare for quoted, bare in _WORD.findall(line)]  # a no-break space groups digits


def find_delimiter(lines: Sequence[str], options: Options) -> str:
    """The separator that stands in most lines and leaves the most readable values."""
    sample = [row[0] for row in body_sample([[line[:2000].rstrip("\n")] for line in lines[:5000]], 30)]
    bare = [re.sub(r'"[^"]*"', "", line) for line in sample]
    common = [mark for mark in "\t;|," if 2 * sum(mark in line for line in bare) > len(bare)]
    if "\t" in common and any(re.search(r"(^|\t) *\S+\.\d+ +[-+]?\d+\.\d+(\s|$)", line) for line in bare):
        common.remove("\t")  # tabs mixed with spaces
    if not common:
        whole = all(Spelling().kind(line.strip('"')) == "number" and "," in line for line in sample)
        return WHOLE_LINE if whole else SPACE
    if common == [","]:
        words = [_words(line) for line in bare]
        commas = [word for row in words for word in row if "," in word]
        spaced = all(Spelling().kind(word) == "number" and word[-1] != "," != word[0] for word in commas)
        if spaced and 2 * sum(len(row) > 1 for row in words) > len(words):
            return SPACE
        if _is_one_column(lines, sample, options):
            return WHOLE_LINE
    return max(common, key=lambda mark: _readable(sample, mark))


def _readable(sample: Sequence[str], delimiter: str) -> int:
    cells = (cell.strip('" ') for line in sample for cell in line.split(delimiter)[:50])
    return sum(Spelling().kind(cell) in ("number", "date") for cell in cells)


def _is_one_column(lines: Sequence[str], sample: Sequence[str], options: Options) -> bool:
    """Whether lines like 12,5 are decimals rather than two whole numbers."""
    if sum(bool(_ONE_COMMA.fullmatch(line.strip())) for line in sample) < 0.9 * len(sample):
        return False
    if options.decimal:
        return options.decimal == ","
    texts = [line.strip() for line in lines[:5000]]
    numbers = [text for text in texts if _ONE_COMMA.fullmatch(text)]
    top = texts[: texts.index(numbers[0])]
    above = [text for text in top if not is_comment([text], Spelling()) and not Spelling().is_missing(text)]
    if above and "," in above[-1]:
        return False
    if any(re.search(r"^-0,|,0\d|[eE]", text) for text in numbers):
        return True
    if sum(len(text.partition(",")[2]) > 1 for text in numbers) > 100:  # a tenth would begin with 0
        return False
    if above:
        return True
    raise FlagError(
        f"A line like {shown(sample[0])} may be one number with a decimal comma or two whole numbers. "
        "Pass --decimal ',' for one or --delimiter ',' for two."
    )
