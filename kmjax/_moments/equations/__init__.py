"""From sums to residuals: the noise removed, and a model in the lag."""
