"""The kinds of noise model. Keywords, flags, saved fits and ensembles all find them here."""

from typing import Any

from kmjax._model.noise.base import NoiseModel
from kmjax._model.noise.combined import Combined
from kmjax._model.noise.exponential import Exponential
from kmjax._model.noise.finite import FiniteMemory
from kmjax._model.noise.proportional import Proportional
from kmjax._model.noise.value import Noise

KINDS: dict[str, type[NoiseModel]] = {kind.kind: kind for kind in (Exponential, FiniteMemory, Proportional)}

# The longest finite memory, in samples. Each adds N² parameters, and a lag to the equations.
LONGEST_MEMORY = 32


def noise_names() -> tuple[str, ...]:
    """The names that the keyword `noise` takes, other than "auto". A finite memory has its own keyword."""
    kinds = (kind for kind in KINDS.values() if kind is not FiniteMemory)
    return (*(name for kind in kinds for name in reversed(kind(1).nested)), "white+correlated")


def named_model(name: str, dimension: int) -> NoiseModel:
    """The noise model of this name, or the one in which that is nested."""
    if "+" in name:  # each term of a sum is a whole model, so white noise is one with no memory
        models = {(model := kind(dimension)).name: model for kind in KINDS.values()}
        return Combined(dimension, tuple(models[term] for term in name.split("+")))
    return next(model for kind in KINDS.values() if name in (model := kind(dimension)).nested)


def model_of(noise: Noise) -> NoiseModel:
    """A model that holds this noise exactly."""
    n = noise.dimension
    if noise.model in Exponential(n).nested:
        return Exponential(n)
    if noise.model == Proportional.kind:
        return Proportional(n)
    terms = tuple(
        Exponential(n) if part.model == Exponential.kind else FiniteMemory(n, part._memory)
        for part in noise.parts
    )
    return terms[0] if len(terms) == 1 else Combined(n, terms)


def to_document(model: NoiseModel) -> list[dict[str, Any]]:
    """A model's terms as JSON data."""
    terms = model.terms if isinstance(model, Combined) else (model,)
    return [{"kind": term.kind, **term.arguments} for term in terms]


def from_document(document: Any, dimension: int) -> NoiseModel:
    """The inverse of `to_document`. It raises ValueError for anything that is not such a document."""
    try:
        terms = tuple(
            KINDS[term["kind"]](dimension, **{key: value for key, value in term.items() if key != "kind"})
            for term in document
        )
        if terms and all(type(term.free_lags) is int and 0 <= term.free_lags <= 4096 for term in terms):
            return terms[0] if len(terms) == 1 else Combined(dimension, terms)
    except (KeyError, TypeError, AttributeError):
        pass
    raise ValueError("no noise model that this kmjax knows")
