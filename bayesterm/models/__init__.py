"""The models. `get` makes one by name; each family's class takes the same options."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
