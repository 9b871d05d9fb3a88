"""A term-structure model as random variables of a PyMC model, and the ways to sample such a model."""
