"""The likelihood's option prices where the square-root factors are independent: a transform on fixed nodes."""
