"""Many fits at once: of a list of series, of windows, or of a simulated ensemble."""
