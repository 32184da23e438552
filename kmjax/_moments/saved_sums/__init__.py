"""Sums that grow, and their file."""
