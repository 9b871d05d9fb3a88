"""The results that `Fit`, `Fixed` and `Matched` share, one file a topic. Each is a function of a `Basis`."""
