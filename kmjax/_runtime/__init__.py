"""What every layer runs on: compiled stages, their cache, the machine's limits, files and progress bars."""
