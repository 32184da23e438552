"""Quantities derived from a fit, one to a file, with their errors. `docs/derived.md` gives the methods."""
