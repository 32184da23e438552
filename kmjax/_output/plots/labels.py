"""Axis labels. Only letters and digits of a user's names ever enter mathtext."""

from collections.abc import Sequence
from typing import Self

import numpy as np
from matplotlib.font_manager import FontProperties, findfont, get_font

from kmjax._errors import printable
from kmjax._model.parameters import Coefficient
from kmjax._model.terms import BasisTerm, Wave
from kmjax._output.report.formulas import Symbols, upright
from kmjax._result import Result
from kmjax._result.records import Portrait

_LONGEST_NAME = 32


class Labels(Symbols):
    """Texts for figures, with their mathematics between dollar signs."""

    @classmethod
    def of(cls, fit: Result) -> Self:
        return cls(fit.variables, fit._model.inputs)

    def axis(self, index: int) -> str:
        if self._own[index]:
            return f"${self.symbols[index]}$"
        name = printable(self._names[index])
        font = get_font(findfont(FontProperties()))
        if not all(font.get_char_index(ord(char)) for char in name):  # it would show as a row of boxes
            return f"${self.symbols[index]}$"
        name = name if len(name) <= _LONGEST_NAME else name[: _LONGEST_NAME - 1] + "…"
        return f"${self.symbols[index]}$: {self.text(name)}"

    @staticmethod
    def text(text: str) -> str:
        """A user's text, such that Matplotlib finds no mathematics in it."""
        return printable(text).replace("$", r"\$")

    def function(self, component: Sequence[int], time_unit: str = "") -> str:
        return f"${self.head(component)}$" + (f", per {self.text(time_unit)}" if time_unit else "")

    def term(self, term: BasisTerm) -> str:
        if not all(isinstance(factor, Wave) for factor in term.factors):
            return self.text(term.name(self._names))
        return f"${self.product(term) or 1}$"

    def parameter(self, parameter: Coefficient) -> str:
        if not parameter.powers:
            return f"${upright(parameter.kind)}{self.subscript(parameter.component)}$"
        return f"{self.function(parameter.component)}: {self.term(parameter.term)}"

    def units(self, decades: np.ndarray) -> str:
        """A remark such as "x in units of 10⁻⁶", or nothing where all decades are 0."""
        symbols = np.array(self.symbols[: len(decades)])
        return ", ".join(
            f"${', '.join(symbols[decades == decade])}$ in units of $10^{{{decade}}}$"
            for decade in dict.fromkeys(decades[decades != 0])
        )


def divided(label: str, decade: int) -> str:
    """The label of a quantity over a power of ten."""
    power = "10" if abs(decade) == 1 else f"10^{{{abs(decade)}}}"
    return f"{label}$/{power}$" if decade > 0 else rf"${power}\,${label}" if decade else label


def decades_of(portrait: Portrait | None, dimension: int) -> np.ndarray:
    """The exponent of the power of ten that is nearest to each variable's spread."""
    if portrait is None:
        return np.zeros(dimension, int)
    return np.rint(np.log10(np.ptp(portrait.limits[:dimension], axis=1) / 4)).astype(int)


def relative_decades(decades: np.ndarray) -> np.ndarray:
    """The powers of ten that let the variables share an axis with the first; 0 where sizes are similar."""
    return np.where(abs(decades - decades[0]) > 1, decades - decades[0], 0)
