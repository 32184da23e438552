"""The reader of formulas. It knows a short list of operators and functions, and never runs text as code.

sum     = product {("+" | "-") product}
product = signed {("*" | "/") signed}
signed  = ("+" | "-") signed | atom [("**" | "^") signed]
atom    = number | name | function "(" sum {"," sum} ")" | "(" sum ")"
"""

import re
from collections.abc import Callable, Sequence
from difflib import get_close_matches
from math import isfinite
from typing import Any, NamedTuple, NoReturn

from kmjax._errors import InputError, listed, shown

LONGEST, DEEPEST = 2000, 40  # a formula's most characters, and most levels of brackets, signs and powers
_OF_ONE = ("abs", "atan", "cos", "cosh", "exp", "log", "sign", "sin", "sinh", "sqrt", "tan", "tanh")
FUNCTIONS = dict.fromkeys(_OF_ONE, 1) | {"max": 2, "min": 2}  # each with its number of arguments
NAME = r"[^\W\d]\w*"

_TOKEN = re.compile(
    rf"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)|(?P<name>{NAME}'?)|(?P<sign>\*\*|\S)"
)
_SHOWN = 36  # characters that a message shows to each side of a mistake


class Step(NamedTuple):
    """One step of a formula in postfix order. It takes the results of the last `operands` steps."""

    operation: str  # "number", "name", "pi", "negative", one of + - * / ^, or a function
    operands: int = 0
    value: Any = None  # a number's value, or a name's index among the known names


class _Token(NamedTuple):
    kind: str
    text: str
    start: int


def parsed(text: str, names: Sequence[str]) -> tuple[Step, ...]:
    """The steps of a formula in these names. A mistake raises `InputError`, which points at it."""
    if len(text) > LONGEST:
        raise InputError(
            f"A formula has {len(text):,} characters, and the limit is {LONGEST:,}. Shorten it, or write it "
            "as a function."
        )
    return _Parser(text, names).whole()


def folded(steps: Sequence[Step], apply: Callable[[Step, list[Any]], Any]) -> Any:
    """Evaluate a formula. `apply` gives the result of each step from the results of its operands."""
    stack: list[Any] = []
    for step in steps:
        first = len(stack) - step.operands
        stack[first:] = [apply(step, stack[first:])]
    return stack[0]


class _Parser:
    def __init__(self, text: str, names: Sequence[str]) -> None:
        self._text, self._names, self._steps, self._depth = text, list(names), list[Step](), 0
        tokens = [_Token(str(each.lastgroup), each[0], each.start()) for each in _TOKEN.finditer(text)]
        self._left = [_Token("end", "", len(text)), *reversed(tokens)]

    def whole(self) -> tuple[Step, ...]:
        self._sum()
        if self._left[-1].kind != "end":
            self._refuse_next("This bracket closes none. Remove it." if self._next == ")" else "")
        return tuple(self._steps)

    @property
    def _next(self) -> str:
        return self._left[-1].text

    def _take(self, *signs: str) -> str:
        return self._left.pop().text if self._next in signs else ""

    def _sum(self) -> None:
        self._product()
        while sign := self._take("+", "-"):
            self._product()
            self._steps.append(Step(sign, 2))

    def _product(self) -> None:
        self._signed()
        while sign := self._take("*", "/"):
            self._signed()
            self._steps.append(Step(sign, 2))

    def _signed(self) -> None:
        self._depth += 1
        if self._depth > DEEPEST:
            self._refuse(self._left[-1], f"It is nested more than {DEEPEST} levels deep. Simplify it.")
        if sign := self._take("+", "-"):
            self._signed()
            self._steps += [Step("negative", 1)] * (sign == "-")
        else:
            self._atom()
            if self._take("**", "^"):
                self._signed()
                self._steps.append(Step("^", 2))
        self._depth -= 1

    def _atom(self) -> None:
        token = self._left.pop()
        if token.kind == "number":
            if not isfinite(value := float(token.text)):
                self._refuse(token, "This number overflows. Use units closer to 1.")
            self._steps.append(Step("number", 0, value))
        elif token.text == "(":
            self._sum()
            self._close(token)
        elif token.kind != "name":
            self._refuse(token, "A number, a name or a bracket must come here.")
        elif token.text in FUNCTIONS and (self._next == "(" or token.text not in self._names):
            self._call(token)
        elif token.text in self._names:
            self._steps.append(Step("name", 0, self._names.index(token.text)))
        elif token.text == "pi":
            self._steps.append(Step("pi"))
        elif self._next == "(":
            self._refuse(token, f"There is no such function. Choose among {', '.join(sorted(FUNCTIONS))}.")
        else:
            near = get_close_matches(token.text, self._names, 40, 0)
            self._refuse(token, f"{shown(token.text)} is no variable or parameter. Those are {listed(near)}.")

    def _call(self, function: _Token) -> None:
        bracket, wanted, count = self._left[-1], FUNCTIONS[function.text], 0
        usage = f"Write it as {function.text}({', '.join('ab'[:wanted])})."
        while self._take("," if count else "("):
            self._sum()
            count += 1
        if count:
            self._close(bracket)
        if count != wanted:
            self._refuse(function, f"This function takes {wanted} argument(s), in brackets. {usage}")
        self._steps.append(Step(function.text, count))

    def _close(self, bracket: _Token) -> None:
        if self._left[-1].kind == "end":
            self._refuse(bracket, "This bracket is never closed. Close it.")
        if not self._take(")"):
            self._refuse_next("")

    def _refuse_next(self, cause: str) -> NoReturn:
        token = self._left[-1]
        if token.kind != "sign" or token.text == "(":
            cause = "An operator is missing. Write a product with *, as in 2*x."
        self._refuse(token, cause or "This sign has no meaning here. The operators are + - * / and ** or ^.")

    def _refuse(self, token: _Token, cause: str) -> NoReturn:
        first = max(token.start - _SHOWN, 0)
        excerpt = self._text[first : token.start + _SHOWN]
        line = "".join(" " if each.isspace() else each if each.isprintable() else "?" for each in excerpt)
        raise InputError(
            f"The formula cannot be read at character {token.start + 1}. {cause}\n"
            f"    {line}\n    {' ' * (token.start - first)}^"
        )
