"""The one pass over the data: weighted sums by block."""
