"""A recording as every estimator takes it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from kmjax._data.cleaning import Cleaned, Cleaning, clean
from kmjax._errors import InputError
from kmjax._model.recording import NO_COLUMNS, Recording
from kmjax._runtime.spelling import keyword


@dataclass(frozen=True, eq=False)
class Dataset:
    """The cleaned variables of a recording, the inputs that drive them, and whether they have inertia."""

    cleaned: Cleaned
    inertia: bool = False

    @classmethod
    def cleaned_by(
        cls,
        cleaning: Cleaning,
        variables: Recording,
        inputs: Recording = NO_COLUMNS,
        errors: Recording = NO_COLUMNS,
        inertia: bool = False,
    ) -> Self:
        return cls(clean(variables, cleaning, inputs, errors), inertia)

    def part(self, pieces: Sequence[tuple[int, slice]]) -> Self:
        """These rows of these trajectories, each as a trajectory of its own."""

        def cut(recording: Recording) -> Recording:
            both = recording.trajectories, recording.times
            tables, times = (each and tuple(each[own][rows] for own, rows in pieces) for each in both)
            return replace(recording, trajectories=tables or (), times=times, starts=None)

        cleaned = Cleaned(cut(self.variables), inputs=cut(self.inputs), errors=cut(self.errors))
        return replace(self, cleaned=cleaned)

    @property
    def inputs(self) -> Recording:
        return self.cleaned.inputs

    @property
    def errors(self) -> Recording:
        """The known standard deviations of the measured columns. It has no columns if none were given."""
        return self.cleaned.errors

    @property
    def state_names(self) -> tuple[str, ...]:
        """Those of the variables of the process. A velocity has that of its position, with a prime."""
        names = self.variables.names
        state = (*names, *(f"{name}'" for name in names if self.inertia))
        if len(set(labels := (*state, *self.inputs.names))) < len(labels):
            raise InputError(
                f"The names {labels!r} repeat, with those of the velocities. Rename the columns."
            )
        return state

    @property
    def variables(self) -> Recording:
        """The measured columns."""
        return self.cleaned.recording

    @property
    def dimension(self) -> int:
        """The number of variables of the process. With inertia, each column stands for two."""
        return len(self.variables.names) * (1 + self.inertia)

    @property
    def has_angles(self) -> bool:
        return bool(self.variables.periods or self.inputs.periods)

    @property
    def periods(self) -> tuple[float | None, ...]:
        """Of the variables and then the inputs; empty if none is an angle. A velocity has none."""
        own, driving = self.variables.periods or (), self.inputs.periods or (None,) * len(self.inputs.names)
        return (*own, *(None,) * (self.dimension - len(own)), *driving) if self.has_angles else ()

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
            keyword("period"): self.has_angles,
            keyword("inputs"): self.inputs.names,
            keyword("inertia"): self.inertia,
            "uneven times": self.variables.times,
        }
        return [name for name, value in present.items() if value]
