"""Typed access to a JSON object, where each refusal names the field at fault."""

from typing import Any, NoReturn

import numpy as np

from kmjax._result.records import Caveat, read_only

Shape = tuple[int | None, ...]  # None stands for any length

_KINDS = {dict: "an object", list: "a list", str: "text", bool: "true or false", int: "a whole number"}


class DamageError(Exception):
    """A stored field is missing or malformed."""


class Fields:
    """One JSON object, and its place in the document."""

    def __init__(self, content: Any, place: str = "") -> None:
        if not isinstance(content, dict):
            raise DamageError(f"{place.rstrip('.') or 'its content'} is not a JSON object")
        self._content, self._place = content, place

    def refuse(self, key: str, expected: str) -> NoReturn:
        raise DamageError(f"{self._place}{key} is not {expected}")

    def _raw(self, key: str) -> Any:
        if key not in self._content:
            raise DamageError(f"{self._place}{key} is missing")
        return self._content[key]

    def __contains__(self, key: str) -> bool:
        return key in self._content

    def is_null(self, key: str) -> bool:
        return self._raw(key) is None

    def get(self, key: str, kind: type) -> Any:
        if type(self._raw(key)) is not kind:
            self.refuse(key, _KINDS[kind])
        return self._raw(key)

    def choice(self, key: str, *allowed: Any) -> Any:
        if self._raw(key) not in allowed:
            self.refuse(key, " or ".join(map(repr, allowed)))
        return self._raw(key)

    def section(self, key: str) -> "Fields":
        return Fields(self._raw(key), f"{self._place}{key}.")

    def optional(self, key: str) -> "Fields | None":
        return None if self.is_null(key) else self.section(key)

    def sections(self, key: str, length: int | None = None) -> list["Fields"]:
        items = self.get(key, list)
        if length not in (None, len(items)):
            self.refuse(key, f"a list of {length} entries")
        return [Fields(item, f"{self._place}{key}[{index}].") for index, item in enumerate(items)]

    def names(self, key: str) -> list[str]:
        names = self.get(key, list)
        if not names or not all(isinstance(name, str) for name in names) or len(set(names)) < len(names):
            self.refuse(key, "a list of distinct names")
        return names

    def caveats(self, key: str) -> list[Caveat]:
        return [Caveat(item.get("code", str), item.get("message", str)) for item in self.sections(key)]

    def flag(self, key: str) -> bool:
        return self.get(key, bool)

    def flags(self, key: str, length: int) -> list[bool]:
        items = self.get(key, list)
        if len(items) != length or not all(isinstance(item, bool) for item in items):
            self.refuse(key, f"a list of {length} times true or false")
        return items

    def integer(self, key: str, least: int = 0, most: int = 2**62) -> int:
        if not least <= self.get(key, int) <= most:
            self.refuse(key, "within its range")
        return self._raw(key)

    def number(self, key: str, gaps: bool = False) -> float:
        return float(self.array(key, (), gaps))

    def array(self, key: str, shape: Shape, gaps: bool = False) -> np.ndarray:
        """Finite numbers in this shape. With `gaps`, null is allowed and becomes NaN."""
        array = _numbers(self._raw(key), shape, gaps)
        if array is None:
            lengths = " × ".join("n" if length is None else str(length) for length in shape)
            self.refuse(key, f"an array of {lengths} numbers" if shape else "a number")
        return array

    def counts(self, key: str, shape: Shape) -> np.ndarray:
        array = self.array(key, shape)
        if ((array < 0) | (array > 2**53) | (array % 1 != 0)).any():
            self.refuse(key, "made of whole numbers from 0 up")
        return read_only(array, int)

    def triangle(self, key: str, size: int) -> np.ndarray:
        """A symmetric matrix from the rows of its lower triangle."""
        rows = self.get(key, list)
        entries = None
        if len(rows) == size and all(type(row) is list and len(row) == at + 1 for at, row in enumerate(rows)):
            entries = _numbers([entry for row in rows for entry in row], (None,), gaps=True)
        if entries is None:
            self.refuse(key, f"the lower triangle of a {size} × {size} matrix")
        matrix, lower = np.empty((size, size)), np.tril_indices(size)
        matrix[lower] = matrix.T[lower] = entries
        return matrix


def _numbers(content: Any, shape: Shape, gaps: bool) -> np.ndarray | None:
    items = [content]
    lengths: list[int] = []
    for wanted in shape:
        if not all(type(item) is list for item in items):
            return None
        length = len(items[0]) if wanted is None and items else wanted or 0
        if any(len(item) != length for item in items) or (wanted is None and lengths and not length):
            return None
        items = [entry for item in items for entry in item]
        lengths.append(length)
    if not set(map(type, items)) <= ({int, float, type(None)} if gaps else {int, float}):
        return None
    try:
        array = read_only(items).reshape(lengths)
    except OverflowError:
        return None
    return None if np.isinf(array).any() else array
