"""Polynomial algebra and the models of process and noise."""
