"""What stands around the pure stages: options, choices from the data, checks and the public calls."""
