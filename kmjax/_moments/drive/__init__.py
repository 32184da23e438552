"""What a fit does about its inputs: their path between the samples, and the response to them."""
