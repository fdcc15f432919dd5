"""Leakage-free angular power spectra for pulsar timing arrays.

`paper` holds the paper, `analysis` the analysis of real data, and `forecast` the forecasts. The public
interface is the names in ``__init__.pyi``, in `ptapower.plot` and in `ptapower.report`.
"""

from importlib.metadata import version as _version

import lazy_loader as _lazy

__version__ = _version("ptapower")
__getattr__, __dir__, __all__ = _lazy.attach_stub(__name__, __file__)
