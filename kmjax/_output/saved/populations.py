"""Populations of tracks as strict JSON data, and back with every field checked."""

from typing import Any, TypeVar

import numpy as np

from kmjax._output.saved.saving import json_data
from kmjax._result.fields import Fields
from kmjax._result.populations import BY_POPULATION, Lengths, PopulationsResult, Spread
from kmjax._version import __version__

KIND, FORMAT = "populations", 1

P = TypeVar("P", bound=PopulationsResult)


def document(found: PopulationsResult) -> dict[str, Any]:
    by_name = *BY_POPULATION, "still", "error_scale", "error_scale_stderr", "log_likelihoods", "bic"
    return json_data(
        {
            "format": FORMAT,
            "kind": KIND,
            "kmjax": __version__,
            "dt": found.dt,
            "variables": found.variables,
            "convention": "dX = sqrt(D2) dW",
            **{name: getattr(found, name) for name in by_name},
            "noise_variance": found._noise_variances[0],
            "noise_variance_stderr": found._noise_variances[1],
            "warnings": [vars(caveat) for caveat in found.warnings],
            "settings": found.settings,
            "spread": found._spread._asdict(),
            "lengths": found._lengths._asdict(),
            "steps": found.steps,
            "membership": found.membership,
        }
    )


def from_document(document: Fields, make: type[P]) -> P:
    variables, count = document.get("variables", list), len(_sizes(document, "diffusion", None))
    if not variables or not all(isinstance(name, str) for name in variables):
        document.refuse("variables", "a list of names")
    steps, values = document.counts("steps", (None,)), document.array("log_likelihoods", (None,))
    if len(values) < count:
        document.refuse("log_likelihoods", f"a list of at least {count} numbers")
    spread, lengths = document.section("spread"), document.section("lengths")
    grid, edges = _rising(spread, "diffusion"), _rising(lengths, "edges")
    has_errors = not document.is_null("error_scale")
    fields: dict[str, Any] = {name: _sizes(document, name, count) for name in BY_POPULATION}
    return make(
        variables=variables,
        dt=document.number("dt"),
        **fields,
        still=np.array(document.flags("still", count)),
        membership=_sizes(document, "membership", len(steps), count),
        steps=steps,
        error_scale=document.number("error_scale") if has_errors else None,
        error_scale_stderr=document.number("error_scale_stderr", gaps=True) if has_errors else None,
        log_likelihoods=values,
        bic=document.array("bic", values.shape),
        settings=document.get("settings", dict),
        warnings=document.caveats("warnings"),
        _noise_variances=np.array(
            [_sizes(document, key, len(variables)) for key in ("noise_variance", "noise_variance_stderr")]
        ),
        _spread=Spread(grid, _sizes(spread, "own", len(grid)), _sizes(spread, "deconvolved", len(grid))),
        _lengths=Lengths(
            edges,
            _sizes(lengths, "observed", len(edges) - 1),
            _sizes(lengths, "predicted", count, len(edges) - 1),
        ),
    )


def _sizes(fields: Fields, key: str, *shape: int | None) -> np.ndarray:
    """Read an array of numbers from 0 up. Only a standard error may be unknown."""
    array = fields.array(key, shape, gaps=key.endswith("_stderr"))
    if not array.size or (array < 0).any():
        fields.refuse(key, "made of numbers from 0 up")
    return array


def _rising(fields: Fields, key: str) -> np.ndarray:
    array = fields.array(key, (None,))
    if len(array) < 2 or (np.diff(array, prepend=0) <= 0).any():
        fields.refuse(key, "positive and rising")
    return array
