"""Bayesian estimation of interest-rate term-structure models.

Names load on first use, so that the command line answers before PyMC is imported.
"""

import lazy_loader

from bayesterm.numerics.compiledir import provide_compiledir

__version__ = "0.1.0"

provide_compiledir()
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
