"""B. Lehle's estimator: from weighted sums over a series, by the generalised method of moments."""
