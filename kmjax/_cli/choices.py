"""Option types whose values come from kmjax's registries or from Optax.

They import those only when a value is given, since `kmjax --help` does without NumPy and JAX.
"""

import math
from collections.abc import Callable, Sequence
from inspect import Parameter, signature
from typing import Any

import click

from kmjax._cli.console import Count, Step
from kmjax._errors import InputError

# The rate for an optimiser that needs one; the solver scales the distance to go to about 1.
_LEARNING_RATE = 0.01


class Registered(click.ParamType):
    """One of the names in a registry, in upper or lower case."""

    name = "name"

    def __init__(self, names: Callable[[], Sequence[str]]) -> None:
        self._names = names

    @property
    def choices(self) -> Sequence[str]:
        return self._names()

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> str:
        return click.Choice(self.choices, case_sensitive=False).convert(value, param, ctx)


def method_names() -> tuple[str, ...]:
    from kmjax._fit import estimators

    return estimators.method_names()


def noise_choices() -> tuple[str, ...]:
    from kmjax._model.noise.registry import noise_names

    return ("auto", *noise_names())


class Weights(click.ParamType):
    """A family of weights with its size, such as GaussianGrid:4, or as a summary prints it."""

    name = "family:size"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        from kmjax._moments.weights.registry import FAMILIES, family_from_text

        if (family := family_from_text(value)) is not None:
            return family
        name, _, size = value.partition(":")
        kind: Any = FAMILIES[Registered(lambda: tuple(FAMILIES)).convert(name, param, ctx)]
        if not size:
            self.fail(f"{value!r} has no size. Give one, as in {name}:4.", param, ctx)
        try:
            return kind(Count(0).convert(size, param, ctx))
        except InputError as error:
            self.fail(str(error), param, ctx)


class BasisName(click.ParamType):
    """A kind of basis, perhaps with its size, such as spline or fourier:4. Several add with +."""

    name = "kind[:size]"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        from kmjax._model.bases import NAMED

        parts = []
        for text in value.split("+"):
            name, _, size = text.strip().partition(":")
            kind: Any = NAMED[Registered(lambda: tuple(NAMED)).convert(name, param, ctx)]
            try:
                parts.append(kind(Count(0).convert(size, param, ctx)) if size else kind())
            except InputError as error:
                self.fail(str(error), param, ctx)
            except TypeError:
                self.fail(f"{text!r} has no size. Give one, as in {name}:3.", param, ctx)
        return sum(parts[1:], parts[0])


class Period(click.ParamType):
    """A positive number or a multiple of pi, or none for a variable that is no angle."""

    name = "period"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float | None:
        text = str(value).lower()
        if text == "none":
            return None
        factor = text.removesuffix("pi").removesuffix("*")
        return Step().convert(factor or "1", param, ctx) * (math.pi if text.endswith("pi") else 1)


class Solver(click.ParamType):
    """An Optax optimiser by its name, perhaps with a learning rate, such as lbfgs or adam:0.03."""

    name = "name[:rate]"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        import optax

        name, _, rate = value.lower().partition(":")
        make = getattr(optax, name, None)
        taken = signature(make).parameters if callable(make) and not isinstance(make, type) else {}
        needed = {key for key, each in taken.items() if each.default is Parameter.empty}
        if make is None or "learning_rate" not in taken or needed - {"learning_rate"}:
            self.fail(f"{value!r} is no optimiser of Optax, such as lbfgs or adam:0.03.", param, ctx)
        if rate:
            return make(learning_rate=Step().convert(rate, param, ctx))
        return make(learning_rate=_LEARNING_RATE) if needed else make()
