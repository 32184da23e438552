"""The estimator by likelihood, and the filter that also gives any fit its path, forecast and residuals."""
