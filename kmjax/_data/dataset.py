"""A recording as every estimator takes it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from kmjax._data.cleaning import Cleaning, thinned, without_bad_samples
from kmjax._data.subtraction import subtracted
from kmjax._errors import InputError
from kmjax._model.recording import NO_COLUMNS, Recording
from kmjax._runtime.spelling import keyword


@dataclass(frozen=True, eq=False)
class Dataset:
    """The columns of a recording, sorted by their roles, and what has been done to clean them."""

    variables: Recording  # the measured columns. Its notes say how they were read and cleaned.
    inputs: Recording = NO_COLUMNS
    errors: Recording = NO_COLUMNS  # the known standard deviation of each measured sample
    inertia: bool = False  # whether the variables are the positions of a second-order process
    cleaning: Cleaning = field(default_factory=Cleaning)
    dropped: int = 0  # the number of spikes and stuck samples that became gaps
    # The frequency of each term that was fitted to every trajectory and subtracted, in cycles per kept sample
    frequencies: np.ndarray = field(default_factory=lambda: np.empty(0))
    recorded_inputs: Recording = NO_COLUMNS  # the inputs before they were cleaned
    unsubtracted: Recording | None = None  # the variables before something was subtracted, if anything was

    def cleaned(self, cleaning: Cleaning) -> Self:
        """The dataset after bad samples are dropped, the rest thinned, and any subtraction made.

        Bad samples go first, since they stand out best among all, and would distort a subtraction.
        """
        data = replace(self, cleaning=cleaning, recorded_inputs=self.inputs)
        if cleaning.drop_outliers:
            variables, dropped = without_bad_samples(data.variables)
            data = replace(data, variables=variables, dropped=dropped)
        if cleaning.every > 1:
            data = data.mapped(lambda columns: thinned(columns, cleaning.every))
        if cleaning.subtract or cleaning.subtract_period:
            variables, inputs, frequencies = subtracted(data.variables, data.inputs, cleaning)
            data = replace(
                data, variables=variables, inputs=inputs, frequencies=frequencies, unsubtracted=data.variables
            )
        return data

    def mapped(self, change: Callable[[Recording], Recording]) -> Self:
        """The dataset with one change made to the variables, and to the inputs and errors that it has."""
        inputs, errors = (change(each) if each.names else each for each in (self.inputs, self.errors))
        return replace(self, variables=change(self.variables), inputs=inputs, errors=errors)

    def part(self, pieces: Sequence[tuple[int, slice]]) -> Self:
        """These rows of these trajectories, each as a trajectory of its own."""
        return self.mapped(lambda columns: columns._part(pieces))

    @property
    def settings(self) -> dict[str, Any]:
        """What a result keeps of how its data were read and cleaned."""
        counted = {"outliers_dropped": self.dropped} if self.cleaning.drop_outliers else {}
        told = {"time_unit": self.variables.time_unit, "notes": list(self.variables.notes)}
        return self.cleaning.settings | counted | {name: value for name, value in told.items() if value}

    @property
    def state_names(self) -> tuple[str, ...]:
        """The names of the variables of the process. A velocity has its position's name, with a prime."""
        names = self.variables.names
        state = (*names, *(f"{name}'" for name in names if self.inertia))
        if len(set(labels := (*state, *self.inputs.names))) < len(labels):
            raise InputError(
                f"The names {labels!r} repeat, with those of the velocities. Rename the columns."
            )
        return state

    @property
    def dimension(self) -> int:
        """The number of variables of the process. With inertia, each column stands for two."""
        return len(self.variables.names) * (1 + self.inertia)

    @property
    def periods(self) -> tuple[float | None, ...]:
        """The period of each variable and then of each input, or None. It is empty if none is an angle."""
        of_velocities = (None,) * (self.dimension - len(self.variables.names))
        periods = (*self.variables._periods, *of_velocities, *self.inputs._periods)
        return periods if any(periods) else ()

    @property
    def input_levels(self) -> tuple[int, ...]:
        """How many different values each input takes, in a sample."""
        if not self.inputs.names:
            return ()
        joined = np.concatenate(self.inputs.trajectories)
        sample = joined[:: 1 + len(joined) // 2**16]
        return tuple(len(np.unique(column[np.isfinite(column)])) for column in sample.T)

    @property
    def features(self) -> list[str]:
        """What sets these data apart from the paper's, in the words of a message."""
        present = {
            keyword("period"): self.periods,
            keyword("inputs"): self.inputs.names,
            keyword("inertia"): self.inertia,
            "uneven times": self.variables.times,
        }
        return [name for name, value in present.items() if value]
