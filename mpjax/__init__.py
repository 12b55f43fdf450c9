"""Accurate small-sample inference from a log-likelihood, by matching priors on JAX.

Importing mpjax turns on float64 in JAX. The public names are listed in `__init__.pyi`, and load
on first use so that the command line can start without JAX.
"""

import lazy_loader

from . import _float64

__version__ = "0.3.0"

_float64.turn_on()

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
