"""Populations of freely diffusing tracks: a mixture over the exact likelihood of each track."""
