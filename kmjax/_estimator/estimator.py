"""The interface of an estimator."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import TypeVar

from kmjax._data.dataset import Dataset
from kmjax._estimator.estimate import Estimate, EstimateBatch
from kmjax._model.assumptions import Assumptions

Result = TypeVar("Result")


@dataclass(frozen=True)
class Estimator(ABC):
    """A way from data to an estimate. An instance holds the user's keywords, and no state of any fit."""

    assumptions: Assumptions

    @property
    def shortest(self) -> int:
        """The number of samples below which the estimator can fit no model at all."""
        return 0

    @property
    def longest_in_batch(self) -> int:
        """The number of samples beyond which a series is fitted on its own, and not in a batch."""
        return 0

    @abstractmethod
    def estimate(self, data: Dataset, progress: bool | None = False) -> Estimate:
        """Fit one dataset. What it cannot fit raises an `InputError` that says why."""

    def estimate_together(self, datasets: Iterable[tuple[int, Dataset]]) -> Iterator[EstimateBatch]:
        """Fit in batches the numbered datasets that are faster to fit together. The caller fits the rest."""
        return iter(())

    def for_each(
        self, work: Callable[[int], Result], members: Sequence[int], length: int
    ) -> Iterator[Result]:
        """`work(member)` for each member in order. Each call fits a series of at most `length` samples."""
        return map(work, members)
