"""Baselines and diagnostics from the paper, to use on your own data.

The names in `__init__.pyi` are public. Each is imported when it is first used, as most of them need DOLFINx.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
