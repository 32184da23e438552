"""Every choice of a fit. They are made on the host, before the pass over the data."""
