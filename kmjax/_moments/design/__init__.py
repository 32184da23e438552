"""How a model's functions are expressed in sums: exactly for polynomials, and otherwise through waves."""
