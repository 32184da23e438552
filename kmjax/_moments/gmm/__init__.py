"""The generalised method of moments: weighting, minimum, errors and fit test, for any `Equations`."""
