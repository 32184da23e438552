"""The results of members, as they pass from the device to the folder and into a study."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

REASONS = {
    "blew-up": "the simulated path blew up",
    "diffusion-not-positive": "the simulated path reached a place where D2 is not positive semi-definite",
    "left-the-data": "the fitted drift pushed the simulated path out of the data's range",
    "no-convergence": "the fit did not converge",
    "not-finite": "the fit gave values that are not finite",
    "refused": "the simulated series did not suit the fit",
}


class Columns(NamedTuple):
    """The labels of the quantities that one estimator reports, and their true values."""

    names: tuple[str, ...]
    truth: np.ndarray


class Rows(NamedTuple):
    """One estimator's results for some members."""

    values: np.ndarray  # (members, columns), NaN for a member that failed
    stderr: np.ndarray  # (members, columns)
    p_values: np.ndarray  # (members,) of the model test, NaN without one
    failures: np.ndarray  # (members,) str: a key of REASONS, or ""
    warnings: np.ndarray  # (members,) str: the codes, with spaces between them

    @classmethod
    def failed(cls, reasons: Sequence[str], columns: Columns) -> "Rows":
        """Rows without numbers, to be filled in for the members that have no reason to fail."""
        blank = np.full((len(reasons), len(columns.names)), np.nan)
        texts = np.array([reasons, [""] * len(reasons)], object)
        return cls(blank, blank.copy(), blank[:, 0].copy(), *texts)

    def as_stored(self) -> "Rows":
        """The rows with strings in the place of objects, which a file could hold only as a pickle."""
        return self._replace(failures=self.failures.astype(str), warnings=self.warnings.astype(str))


class Batch(NamedTuple):
    """Finished members."""

    indices: np.ndarray
    rows: Mapping[str, Rows]  # by estimator


def joined(batches: Sequence[Batch], limit: float = np.inf) -> Batch:
    """The members with an index below `limit`, each once and in order."""
    indices, first = np.unique(np.concatenate([batch.indices for batch in batches]), return_index=True)
    chosen = first[indices < limit]
    rows = {
        name: Rows(
            *(np.concatenate(parts)[chosen] for parts in zip(*(b.rows[name] for b in batches), strict=True))
        )
        for name in batches[0].rows
    }
    return Batch(indices[indices < limit], rows)
