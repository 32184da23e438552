"""Quantities derived from a fit, one to a file, with their errors. `docs/results.md` gives the methods."""
