"""Figures of results. The modules of this package import Matplotlib."""
