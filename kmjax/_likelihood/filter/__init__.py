"""The state-space form of a model and its Gaussian filter, in pure JAX."""
