"""Virtual cathode particles, grain by grain, from CT scans and EBSD maps.

The names listed in ``__init__.pyi`` are the public API. They load on first use, so that napari's
plugin discovery and ``grainsmith --help`` stay quick. The subpackages are internal.
"""

import lazy_loader

__version__ = "0.1.0"

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
