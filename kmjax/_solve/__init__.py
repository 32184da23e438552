"""From residuals to an estimate: weighting, iteration and covariance."""
