"""The user's own equations, with named parameters."""
