"""The states of a shadow-rate model."""
