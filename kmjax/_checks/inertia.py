"""Why data are too smooth: blur ends with the next step, while inertia and filters last for several."""

import numpy as np

from kmjax._checks.context import FitContext
from kmjax._checks.variogram import variogram
from kmjax._model.instrument import LONGEST_LOWPASS
from kmjax._runtime.spelling import keyword

_MEMORIES = np.geomspace(0.1, LONGEST_LOWPASS, 160)  # trial time constants in samples, 4 % apart
_PROCESS_TIMES = np.geomspace(2, 2000, 24)
_LIKE_BLUR = 0.45  # a memory of fewer samples is taken for blur. A full exposure resembles a filter of 0.35.
# A memory beyond so many samples suggests inertia. Instruments seldom sample much faster than their filter.
_LIKE_FILTER = 1.5
_SWINGS_BACK = 0.9  # an oscillator's mean squared displacement falls back below this share of its peak


def cause_of_smoothness(context: FitContext, values: np.ndarray) -> str:
    """The likely cause and its remedy, in words. `values` are the samples along the smoothest direction.

    An overdamped particle with inertia and a diffusion behind a first-order filter are the same linear
    process, so both remedies are named, the likelier one first.
    """
    inertia = f"If the variables are positions of something with inertia, use {keyword('inertia', True)}."
    curve = variogram(context.excerpts.close, values)
    if curve is None:
        return f"If each sample is an average over time, give the {keyword('exposure')}. {inertia}"
    if (
        curve.values[-1] < _SWINGS_BACK * curve.values.max()
        or (np.diff(curve.values) < -0.1 * curve.values[:-1]).any()
    ):
        return f"The series swings back, as an oscillator does. {inertia}"
    fast, slow = (each.ravel() for each in np.meshgrid(_MEMORIES, _PROCESS_TIMES))
    fast, slow = fast[slow > fast], slow[slow > fast]
    filtered = [curve.rise(slow) - curve.rise(fast)]
    memory = fast[min(curve.best(filtered, False), curve.best(filtered, True)).choice]
    lowpass = keyword("lowpass", float(f"{memory * context.cleaning.every:.2g}"))
    if memory < _LIKE_BLUR and context.estimate.model.instrument.exposure < 1 and context.cleaning.every == 1:
        return (
            "Only successive steps are alike, which is the mark of motion blur. Give the share of dt that "
            f"each sample averages over, such as {keyword('exposure', 1)}."
        )
    remedies = [inertia, f"If the instrument filters the signal, give its time constant, about {lowpass}."]
    first, second = remedies if memory > _LIKE_FILTER else remedies[::-1]
    return f"Steps stay alike for about {memory:.2g} samples, longer than blur would last. {first} {second}"
