"""Parameters that the user gives: held terms and a known noise."""

from collections.abc import Sequence
from difflib import get_close_matches

import numpy as np

from kmjax._errors import InputError, shown
from kmjax._model.assumptions import Assumptions
from kmjax._model.labels import TermLabels
from kmjax._model.model import Model


def given_values(
    model: Model, options: Assumptions, names: Sequence[str], known: dict[int, float]
) -> dict[int, float]:
    """The values that are `known` without a fit or given by the user, by index among the reported ones."""
    labels, given = TermLabels(model.parameters, names, model.inputs), dict(known)
    for label, value in options.hold:
        places, terms = labels.places(label), labels.names[model.process_part]
        if len(places) != 1 or places[0] >= len(terms):
            near = get_close_matches(label, terms, 3, 0.3) or terms[:3]
            raise InputError(
                f"hold names {shown(label)}, which is no term of the drift or the diffusion of this model. "
                f"Its labels are like {', '.join(map(shown, near))}; `names` of a fit lists them all."
            )
        if (place := places[0]) in known and not np.isclose(known[place], value):
            raise InputError(
                f"hold gives {value:g} for {shown(label)}, which is {known[place]:g} in a second-order "
                "process. Hold terms of the force, such as D1[x']."
            )
        given[place] = value
    if options.known_noise is not None:
        given |= dict(enumerate(model.noise.values_of(options.known_noise), start=model.noise_part.start))
    return given
