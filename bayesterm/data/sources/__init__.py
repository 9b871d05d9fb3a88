"""Data sets by name: the bundled one, and publishers' downloads."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach(__name__, ["datasets"])  # for `bayesterm.datasets`
