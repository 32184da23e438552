"""What a small sample of the series shows before any fit: its scale, its gaps and its noise."""
