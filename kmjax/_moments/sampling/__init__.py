"""How the samples lie in time, evenly or not, and which of them are paired."""
