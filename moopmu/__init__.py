"""Place phasor measurement units in power grids: cost against state-estimation error.

`__all__` is the whole public surface. Start with `Study` and `plan`.
"""

import lazy_loader

__version__ = "0.1.0"

# Names load on first use, so that `moopmu --help` does not wait for the numerical libraries. __init__.pyi lists them.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
