"""The warnings that rest on the limits of this estimator. They reach `_checks` as `Estimate.checks`."""
