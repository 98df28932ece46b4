"""Risk-limiting dispatch: what to buy and sell in a row of power markets, and what it costs.

`__init__.pyi` lists the public names. Each is loaded on first use, so that importing is quick.
"""

import lazy_loader

from rld_opt.version import __version__ as __version__

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
