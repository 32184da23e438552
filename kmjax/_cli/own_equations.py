"""The flags that give a model by formulas."""

import re
from collections.abc import Sequence
from typing import Any

import click

import kmjax
from kmjax._cli.console import flag_group
from kmjax._errors import InputError, listed, shown

_PREFIX = re.compile(r"\s*([^\W\d]\w*)\s*:(.*)", re.DOTALL)  # the name of a variable, before its formula


def _parameters(ctx: click.Context, param: click.Parameter, texts: tuple[str, ...]) -> dict[str, Any]:
    found = {}
    for text in texts:
        name, _, numbers = text.partition("=")
        try:
            start, *bounds = (float(each) if each.strip() else None for each in numbers.split(":"))
            if start is None or len(bounds) > 2 or name.strip() in found:
                raise ValueError
            found[name.strip()] = kmjax.Parameter(start, *bounds)
        except InputError as error:
            raise click.BadParameter(f"{text!r}: {error}") from None
        except ValueError:
            raise click.BadParameter(
                f"{text!r} is not a new name and its start, as in k=1 or k=1:0:10."
            ) from None
    return found


equation_options = flag_group(
    click.option(
        "--drift-formula",
        multiple=True,
        metavar="[VARIABLE:]FORMULA",
        help="D1 of one variable, such as 'r*x*(1 - x/K)'. Repeat it for each.",
    ),
    click.option(
        "--diffusion-formula",
        multiple=True,
        metavar="FORMULA",
        help="An entry of D2. Repeat it for the diagonal, or for the upper triangle row by row.",
    ),
    click.option(
        "--parameter",
        multiple=True,
        callback=_parameters,
        metavar="NAME=START[:LOWER:UPPER]",
        help="A parameter of those formulas. A bound may be left empty. Repeatable.",
    ),
    click.option(
        "--observed",
        multiple=True,
        metavar="VARIABLE",
        help="The variable that a column measures. Repeatable.",
    ),
)


def with_model(keywords: dict[str, Any], columns: Sequence[str], inputs: Sequence[str]) -> dict[str, Any]:
    """The keywords of `kmjax.fit`, with a `model` in the place of the formula flags if any was given."""
    from kmjax._model.monomials import default_names, pairs

    flags = ("drift_formula", "diffusion_formula", "parameter", "observed")
    drift, entries, parameters, observed = (keywords[name] for name in flags)
    rest = {name: value for name, value in keywords.items() if name not in flags}
    if not (drift or entries or parameters or observed):
        return rest
    if not (drift and entries and parameters):
        raise InputError(
            "A model needs --drift-formula, --diffusion-formula and --parameter. Give all three."
        )
    n, named = len(drift), [found for text in drift if (found := _PREFIX.fullmatch(text))]
    if named and len(named) < n:
        raise InputError("Begin every --drift-formula with its variable, as in 'w: v - b*w', or none.")
    words = set(re.findall(r"\w+", " ".join([*drift, *entries]))) - parameters.keys()
    variables = columns if len(columns) == n and words & set(columns) else default_names(n)
    if named:
        variables, drift = [each[1] for each in named], [each[2].strip() for each in named]
    places = {n: [(i, i) for i in range(n)], len(pairs(n)): list(pairs(n))}.get(len(entries))
    if places is None:
        raise InputError(
            f"There are {len(entries)} of --diffusion-formula for the variables {listed(variables)}. Give "
            f"{n} for the diagonal of D2, or {len(pairs(n))} for its upper triangle."
        )
    matrix = [["0"] * n for _ in range(n)]
    for (i, j), text in zip(places, entries, strict=True):
        matrix[i][j] = matrix[j][i] = text
    if unusable := [name for name in inputs if not name.isidentifier()]:
        raise InputError(f"The input {shown(unusable[0])} cannot stand in a formula. Rename its column.")
    form = {"inputs": list(inputs), "period": rest.pop("period", None), "inertia": rest.pop("inertia", False)}
    model = kmjax.Process(list(drift), matrix, variables=list(variables), parameters=parameters, **form)
    return rest | {"model": model, "observed": list(observed) or None}
