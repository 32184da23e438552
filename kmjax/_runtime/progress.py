"""A progress bar on standard error that appears only on long work."""

import sys
import time
from typing import Any, Self

_DELAY = 2.0  # seconds before a bar appears


class Progress:
    """Counts work done. `show=None` draws a bar in terminals and notebooks only."""

    def __init__(self, total: int, label: str, unit: str, show: bool | None = None, done: int = 0) -> None:
        if show is None:
            show = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
        self._show, self._done, self._start = show, done, time.monotonic()
        self._style = {"total": total, "desc": label, "unit": unit, "unit_scale": total >= 10**5}
        self._bar: Any = None

    def advance(self, amount: int) -> None:
        self._done += amount
        if self._bar is not None:
            self._bar.update(amount)
        elif self._show and time.monotonic() - self._start > _DELAY:
            from tqdm import tqdm  # short work never pays for this import

            self._bar = tqdm(initial=self._done, file=sys.stderr, leave=False, **self._style)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        if self._bar is not None:
            self._bar.close()
