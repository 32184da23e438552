"""What the search for a maximum needs to know of the process that it fits."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from kmjax._likelihood.passes.guess import Guess
from kmjax._model.model import Model


@dataclass(frozen=True, eq=False)
class Unknowns(ABC):
    """What a fit may vary in the process, and where it starts. The arrays cover the process's part of θ."""

    model: Model
    variables: tuple[str, ...]
    frame: np.ndarray  # (2, N): the centre and the scale of each variable
    dt: float
    guess: Guess
    points: np.ndarray  # (T, coordinates), in the data's units
    given: dict[int, float]  # the reported values that are not fitted, by their place

    def holding(self, places: list[int]) -> Self:
        return replace(self, given=self.given | dict.fromkeys(places, 0.0))

    @property
    def origin(self) -> np.ndarray:
        """The point about which the process of θ is written."""
        return self.model.origin(self.frame[0])

    @property
    def anchor(self) -> np.ndarray | None:
        """A θ whose D2 is positive, if D2 is linear in θ and so may turn negative anywhere."""
        return None

    @property
    @abstractmethod
    def to_reported(self) -> np.ndarray:
        """The matrix from θ to its reported values."""

    @property
    @abstractmethod
    def directions(self) -> np.ndarray:
        """The rows along which θ may move. Each changes the drift or the diffusion by about its size."""

    @property
    @abstractmethod
    def start(self) -> np.ndarray: ...

    @abstractmethod
    def nearest(self, values: np.ndarray) -> np.ndarray:
        """The θ that keeps the `given` values, and otherwise makes nearly the same functions as `values`."""

    @property
    def roughness(self) -> list[tuple[np.ndarray, bool]]:
        """Penalties (rows, all of θ), each with whether the data choose its strength."""
        return []
