"""What the filter says about data under a finished fit."""
