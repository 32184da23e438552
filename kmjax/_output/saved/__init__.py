"""The file of a saved fit, which `docs/formats.md` describes."""
