"""The labels of a model's parameters, and the symbols that stand for its coordinates in equations."""

from collections.abc import Sequence
from difflib import get_close_matches
from functools import cached_property

from kmjax._errors import InputError, listed, shown
from kmjax._model.parameters import Coefficient

_LONGEST_SYMBOL = 12
# The stems of symbols for the variables and for the inputs, in the order in which they are tried.
_STEMS = (("x", "input"), ("q", "drive"), ("var", "in"), ("x_", "input_"))


class UnknownTermError(InputError, KeyError):
    """A label that names no term, or several. It is a `KeyError` too, as users of `[]` expect."""

    __str__ = Exception.__str__


class TermLabels:
    """The labels of a model's parameters, in two spellings.

    One has the columns' own names, as `D1[force (pN)]: 1`, and the other has symbols, as `D1[x]: 1`. `names`
    has the first, unless that would give two parameters one label, as a column "1" does.
    """

    def __init__(
        self, parameters: Sequence[Coefficient], variables: Sequence[str], inputs: Sequence[str] = ()
    ) -> None:
        self._parameters, self._variables, self._inputs = parameters, tuple(variables), tuple(inputs)
        self._own = self._spelled((*variables, *inputs))

    def _spelled(self, coordinates: Sequence[str]) -> tuple[str, ...]:
        return tuple(parameter.name(coordinates) for parameter in self._parameters)

    @cached_property
    def names(self) -> tuple[str, ...]:
        return self._own if _are_distinct(self._own) else self._spelled(self.symbols)

    @cached_property
    def symbols(self) -> tuple[str, ...]:
        """The coordinates' names in equations: their own, unless those would mislead.

        With them each parameter has a label of its own, which is no other parameter's in either spelling.
        """
        choices = [self._symbols(*stems, keep) for keep in (True, False) for stems in _STEMS]
        for symbols in choices:
            spelled = self._spelled(symbols)
            meant = set(zip(spelled, self._own, strict=True))
            shared = set(spelled) & set(self._own)
            if _are_distinct(spelled) and all((label, label) in meant for label in shared):
                return symbols
        return choices[0]

    def _symbols(self, stem: str, input_stem: str, keep_readable: bool) -> tuple[str, ...]:
        found, inputs = positions_of(self._variables), self._inputs
        if not (keep_readable and all(map(_reads_as_symbol, found))):
            found = (stem,) if len(found) == 1 else tuple(f"{stem}{axis + 1}" for axis in range(len(found)))
        if len(found) < len(self._variables):
            found += tuple(f"{name}'" for name in found)
        if not (keep_readable and all(_reads_as_symbol(name) and name not in found for name in inputs)):
            inputs = tuple(f"{input_stem}{index + 1}" for index in range(len(inputs)))
        return (*found, *inputs)

    def places(self, label: object) -> list[int]:
        """The indices of the parameters that have this label, in either spelling."""
        if not isinstance(label, str):
            return []
        own = [place for place, each in enumerate(self._own) if each == label]
        if len(own) == 1:
            return own
        return [place for place, each in enumerate(self._spelled(self.symbols)) if each == label] or own

    def place(self, label: object) -> int:
        """The index of the one parameter with this label. Raises if there is none, or more than one."""
        places, names = self.places(label), self.names
        if len(places) > 1:
            raise UnknownTermError(
                f"{shown(label)} may mean several terms. Write one of {listed([names[at] for at in places])}."
            )
        if not places:
            nearest = get_close_matches(str(label), names, cutoff=0)
            raise UnknownTermError(
                f"This fit has no term {shown(label)}. Its `names` include {listed(nearest)}."
            )
        return places[0]


def positions_of(variables: Sequence[str]) -> tuple[str, ...]:
    """The first half of the variables if the second are their velocities, and else all of them."""
    half = tuple(variables[: len(variables) // 2])
    return half if tuple(variables) == (*half, *(f"{name}'" for name in half)) else tuple(variables)


def _are_distinct(labels: Sequence[str]) -> bool:
    return len(set(labels)) == len(labels)


def _reads_as_symbol(name: str) -> bool:
    return name.isidentifier() and name.isprintable() and len(name) <= _LONGEST_SYMBOL
