"""A recording as one stream of chunks, and its centre and scale."""
