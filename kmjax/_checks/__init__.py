"""The doubts that a result may carry, with a file for each diagnosis. docs/warnings.md gives their rules."""

from kmjax._checks.context import FitContext, Trial, no_trial
from kmjax._checks.verdict import caveats, caveats_of_each, codes_of_each, unchecked

__all__ = ["FitContext", "Trial", "caveats", "caveats_of_each", "codes_of_each", "no_trial", "unchecked"]
