"""Capture-recapture models: a PyMC posterior beside its maximum-likelihood twin.

The public names are listed in __init__.pyi. Each is imported on first use, so that importing the package is quick.
"""

import lazy_loader

from bayescr import moved

__version__ = "0.1.0"
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

moved.keep_old_paths()
