"""The user's own equations and their parameters: as tables of text, in TeX, and in SymPy."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import product
from operator import add, mul, neg, sub, truediv
from typing import Any

import numpy as np

from kmjax._errors import printable
from kmjax._model.equations.entries import Formula
from kmjax._model.equations.formulation import DIFFUSION, DRIFT, Formulation
from kmjax._model.equations.functions import Function
from kmjax._model.equations.parser import Step, folded
from kmjax._model.named_model import NamedModel
from kmjax._model.parameters import component_name
from kmjax._output.report.content import Rows, names, per_time
from kmjax._output.report.text import Rounded, rounded
from kmjax._result import FitResult

_GREEK = frozenset(
    {
        "alpha",
        "beta",
        "gamma",
        "delta",
        "epsilon",
        "zeta",
        "eta",
        "theta",
        "kappa",
        "lambda",
        "mu",
        "nu",
        "xi",
    }
    | {"pi", "rho", "sigma", "tau", "phi", "chi", "psi", "omega", "Gamma", "Delta", "Lambda", "Phi", "Omega"}
)
_SUM, _PRODUCT, _POWER, _ATOM = range(4)  # how tightly a piece of TeX binds
_ENCLOSED = {"sqrt": r"\sqrt{%s}", "abs": r"\left|%s\right|"}
_TEX_NAMES = {"atan": r"\arctan", "log": r"\ln", "sign": r"\operatorname{sign}"}
_SYMPY_NAMES = {"abs": "Abs", "max": "Max", "min": "Min"}


def formulation_of(fit: FitResult) -> Formulation | None:
    return fit._model.formulation if isinstance(fit._model, NamedModel) else None


def _entries(own: Formulation, kind: int) -> Iterator[tuple[tuple[int, ...], Formula | str]]:
    """Each component that was given, with i ≤ j, and its formula or else the name of its function."""
    given: list[Formula | str] = []
    for entry in own.entries[kind]:
        name = entry.name if isinstance(entry, Function) else "function"
        given += [entry] if isinstance(entry, Formula) else [name] * entry.size
    axes = range(len(own.variables) - own.forced, len(own.variables))
    both = zip(product(axes, repeat=1 + kind), given, strict=True)
    return ((component, entry) for component, entry in both if component[0] <= component[-1])


def _parameters(fit: FitResult) -> Iterator[tuple[str, Rounded, bool]]:
    for place in range(fit._model.process_part.stop):
        yield fit.names[place], rounded(fit.values[place], fit.stderr[place]), bool(fit.held[place])


def sections(fit: FitResult, own: Formulation) -> list[tuple[str, Rows]]:
    """The summary's sections on the user's equations and parameters, as headings with their tables."""
    found, bounded = [], fit.settings.get("on_bound")
    for kind, name in ((DRIFT, "drift"), (DIFFUSION, "diffusion")):
        rows = [
            (
                f"{component_name(name, component, names(fit))} =",
                [
                    [
                        printable(
                            " ".join(entry.text.split()) if isinstance(entry, Formula) else f"{entry}(x, p)"
                        )
                    ]
                ],
            )
            for component, entry in _entries(own, kind)
        ]
        found.append((f"{name.capitalize()}{per_time(fit)}", rows))
    marks = dict.fromkeys(map(str, bounded if isinstance(bounded, list) else ()), " [on its bound]")
    rows = [
        (printable(name), [[number.text() + " [held]" * is_held + marks.get(name, "")]])
        for name, number, is_held in _parameters(fit)
    ]
    return [*found, ("Parameters", rows)]


def latex_lines(fit: FitResult, own: Formulation) -> list[str]:
    """The equations and the parameters in TeX, as the rows of an `aligned` environment."""
    symbols, lines = list(map(_symbol, (*own.variables, *own.inputs, *own.parameters))), []
    for kind in (DRIFT, DIFFUSION):
        for component, entry in _entries(own, kind):
            index = f"_{{{','.join(symbols[axis] for axis in component)}}}" * (len(own.variables) > 1)
            if isinstance(entry, Formula):
                body = folded(entry.steps, partial(_tex, symbols))[0]
            else:
                body = rf"{_symbol(entry)}({', '.join(symbols[: -len(own.parameters)])})"
            lines.append(f"D^{{({1 + kind})}}{index} &= {body}")
    for name, (value, error, exponent), _ in _parameters(fit):
        number = value if error is None else rf"{value} \pm {error}"
        lines.append(
            f"{_symbol(name)} &= " + (rf"({number}) \times 10^{{{exponent}}}" if exponent else number)
        )
    return lines


def _symbol(name: str) -> str:
    """A name as a TeX symbol. Only its letters and digits reach TeX."""
    if name.endswith("'"):
        return rf"\dot{{{_symbol(name[:-1])}}}"
    stem, *indices = "".join(char if char.isalnum() else " " for char in name).split() or ["?"]
    if not indices and 0 < len(letters := stem.rstrip("0123456789")) < len(stem):
        stem, indices = letters, [stem[len(letters) :]]

    def word(text: str) -> str:
        if text in _GREEK:
            return f"\\{text} "
        return text if len(text) == 1 or text.isdigit() else rf"\mathrm{{{text}}}"

    return f"{{{word(stem)}_{{{','.join(map(word, indices))}}}}}" if indices else word(stem)


def _tex(symbols: list[str], step: Step, operands: list[tuple[str, int]]) -> tuple[str, int]:
    def operand(index: int, binding: int) -> str:
        text, own = operands[index]
        return text if own >= binding else rf"\left({text}\right)"

    match step.operation:
        case "name":
            return symbols[step.value], _ATOM
        case "pi":
            return r"\pi ", _ATOM
        case "number":
            digits, _, power = f"{step.value:.15g}".partition("e")
            return (rf"{digits} \times 10^{{{int(power)}}}", _PRODUCT) if power else (digits, _ATOM)
        case "+" | "-":
            return f"{operands[0][0]} {step.operation} {operand(1, _PRODUCT)}", _SUM
        case "negative":
            return f"-{operand(0, _PRODUCT)}", _SUM
        case "*":
            is_negated = (
                operands[0][0].startswith("-") and operands[0][1] == _SUM and " " not in operands[0][0]
            )
            left, right = operand(0, _SUM if is_negated else _PRODUCT), operand(1, _PRODUCT)
            is_numeric = right[0].isdigit() or right.startswith(r"\frac")
            return left + (r" \cdot " if is_numeric else r"\,") + right, _SUM if is_negated else _PRODUCT
        case "/":
            return rf"\frac{{{operands[0][0]}}}{{{operands[1][0]}}}", _POWER
        case "^":
            return f"{operand(0, _ATOM)}^{{{operands[1][0]}}}", _POWER
    arguments = ", ".join(text for text, _ in operands)
    if step.operation in _ENCLOSED:
        return _ENCLOSED[step.operation] % arguments, _ATOM
    return _TEX_NAMES.get(step.operation, "\\" + step.operation) + rf"\left({arguments}\right)", _POWER


def symbolic(sympy: Any, formula: Formula, known: list[Any]) -> Any:
    """A formula in SymPy, with these expressions for its names. It is built, and no text is parsed."""
    operators: dict[str, Callable[..., Any]] = {"+": add, "-": sub, "*": mul, "/": truediv, "negative": neg}

    def apply(step: Step, operands: list[Any]) -> Any:
        match step.operation:
            case "name":
                return known[step.value]
            case "pi":
                return sympy.pi
            case "number":
                is_whole = step.value.is_integer() and step.value < 2**53
                return sympy.Integer(int(step.value)) if is_whole else sympy.Float(step.value)
            case "^":  # an exact power of numbers may have no end of digits
                if all(each.is_number and each.is_real for each in operands):
                    return sympy.Float(np.float_power(float(operands[0]), float(operands[1])))
                return operands[0] ** operands[1]
        name = _SYMPY_NAMES.get(step.operation, step.operation)
        return (operators.get(name) or getattr(sympy, name))(*operands)

    with np.errstate(all="ignore"):
        return folded(formula.steps, apply)


def matrices(sympy: Any, fit: FitResult, own: Formulation, point: tuple[Any, ...]) -> tuple[Any, Any]:
    """D1 and D2 as SymPy matrices, with the fitted values. A user's function becomes an undefined one."""
    n, known = len(own.variables), [*point, *map(sympy.Float, fit.process.parameters.values())]
    drift, diffusion = sympy.zeros(n, 1), sympy.zeros(n, n)
    for axis, velocity in enumerate(point[own.forced : n]):
        drift[axis] = velocity
    for kind, name in ((DRIFT, "drift"), (DIFFUSION, "diffusion")):
        for component, entry in _entries(own, kind):
            if isinstance(entry, Formula):
                value = symbolic(sympy, entry, known)
            else:
                value = sympy.Function(component_name(name, component, own.variables))(*point)
            if kind == DRIFT:
                drift[component[0]] = value
            else:
                diffusion[component] = diffusion[component[::-1]] = value
    return drift, diffusion
