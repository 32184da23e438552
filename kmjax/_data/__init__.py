"""The recording: how it is read, what its columns are, how it is cleaned, and how it is walked through."""
