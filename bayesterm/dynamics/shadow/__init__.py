"""A short rate that is the larger of a Gaussian shadow rate and a lower bound."""
