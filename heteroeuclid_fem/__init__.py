"""Find the materials in a soft specimen, and the law of each, from displacements and forces.

The names in `__init__.pyi` are the public API. Each is imported when it is first used, so that reading inputs
and results needs no DOLFINx.
"""

import lazy_loader

__version__ = "0.1.0"

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
