"""Accurate small-sample inference from a log-likelihood, by matching priors on JAX.

Importing mpjax turns on float64 in JAX. The public names are listed in `__init__.pyi`, and load
on first use so that the command line can start without JAX.
"""

import os
import sys

import lazy_loader

__version__ = "0.2.0"

if "jax" in sys.modules:
    sys.modules["jax"].config.update("jax_enable_x64", True)
else:
    os.environ["JAX_ENABLE_X64"] = "1"

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
