"""The estimator by likelihood: its accuracy beside the exact likelihood, and its speed."""
