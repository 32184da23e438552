"""The fitted equations in TeX."""

import re
from collections.abc import Sequence
from math import isclose, tau

from kmjax._errors import printable
from kmjax._model.labels import positions_of
from kmjax._model.recording import TIME
from kmjax._model.terms import BasisTerm, Knot, Named, Wave
from kmjax._output.report import content, own_equations
from kmjax._result import FitResult

_TERMS_PER_LINE = 3  # so many terms, with their errors, fill the width of a page
_SPELLED = {"\\": r"\textbackslash{}", "^": r"\textasciicircum{}", "~": r"\textasciitilde{}"}


class Symbols:
    """TeX for a fit's variables and inputs: their own names only where those are short and alphanumeric."""

    def __init__(self, variables: Sequence[str], inputs: Sequence[str] = ()) -> None:
        positions = positions_of(variables)
        own = all(map(_is_short_symbol, positions))
        numbered = ["x"] if len(positions) == 1 else [f"x_{{{i + 1}}}" for i in range(len(positions))]
        self.symbols = list(map(upright, positions)) if own else numbered
        self._marks = list(self.symbols) if own else [str(i + 1) for i in range(len(positions))]
        if len(positions) < len(variables):
            self.symbols += [
                rf"\dot{{{symbol[0]}}}{symbol[1:]}" if not own else rf"\dot{{{symbol}}}"
                for symbol in self.symbols
            ]
            self._marks = self.symbols[:]
        self._names, self._own = (*variables, *inputs), [own] * len(variables)
        for index, name in enumerate(inputs):
            symbol = upright("t" if name == TIME else name)
            self._own.append((name == TIME or _is_short_symbol(name)) and symbol not in self.symbols)
            self.symbols.append(symbol if self._own[-1] else f"u_{{{index + 1}}}")

    def subscript(self, component: Sequence[int]) -> str:
        if len(self._marks) == 1:
            return ""
        marks = [self._marks[axis] for axis in component]
        return "_{" + ("" if all(len(mark) == 1 for mark in marks) else ",").join(marks) + "}"

    def head(self, component: Sequence[int]) -> str:
        """The TeX symbol of a component: D⁽¹⁾ if it has one index, and D⁽²⁾ if it has two."""
        return f"D^{{({len(component)})}}{self.subscript(component)}"

    def product(self, term: BasisTerm) -> str:
        """A term in TeX, or an empty string for the constant."""
        both = zip(self.symbols, term.powers, strict=True)
        powers = [symbol + (f"^{{{power}}}" if power > 1 else "") for symbol, power in both if power]
        return r"\,".join([*powers, *map(self._factor, term.factors)])

    def _factor(self, factor: Wave | Knot | Named) -> str:
        if not isinstance(factor, Wave):
            text = printable(factor.name(self._names))
            return r"\text{" + re.sub(r"[\\^~{}$&#%_]", lambda c: _SPELLED.get(c[0], "\\" + c[0]), text) + "}"
        symbol = self.symbols[factor.axis]
        phase = rf"{2 * factor.harmonic}\pi {symbol}/{factor.period:.6g}"
        if isclose(factor.period, tau, rel_tol=1e-5):
            phase = str(factor.harmonic) * (factor.harmonic > 1) + symbol
        return rf"\{'sin' if factor.sine else 'cos'}({phase})"


def _is_short_symbol(name: str) -> bool:
    return name.isascii() and name.isalnum() and name[0].isalpha() and len(name) <= 3


def upright(name: str) -> str:
    return name if len(name) == 1 else rf"\mathrm{{{name}}}"


def latex(fit: FitResult) -> str:
    own = own_equations.formulation_of(fit)
    lines = own_equations.latex_lines(fit, own) if own else _lines(fit)
    return "\\begin{aligned}\n" + " \\\\\n".join(lines) + "\n\\end{aligned}"


def _lines(fit: FitResult) -> list[str]:
    symbols, lines = Symbols(fit.variables, fit._model.inputs), []
    for _, component, terms, splines in content.equations(fit):
        arguments = (", ".join(symbols.symbols[axis] for axis in spline.axes) for spline in splines)
        pieces = [rf"+ \mathrm{{spline}}({each})" for each in arguments]
        pieces = [*pieces, *(_latex_term(term, symbols) for term in terms)] or ["0"]
        pieces[0] = pieces[0].removeprefix("+ ")
        for start in range(0, len(pieces), _TERMS_PER_LINE):
            lead = r"&\quad" if start else f"{symbols.head(component)} &="
            lines.append(" ".join([lead, *pieces[start : start + _TERMS_PER_LINE]]))
    return lines


def _latex_term(shown: content.ShownTerm, symbols: Symbols) -> str:
    value, error, exponent = shown.size
    number = value if error is None else rf"({value} \pm {error})"
    number += rf" \times 10^{{{exponent}}}" if exponent else ""
    product = symbols.product(shown.term)
    return f"{'-' if shown.negative else '+'} {number}" + (rf"\,{product}" if product else "")
