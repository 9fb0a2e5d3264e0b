"""Remove hypercubic artifacts from lattice Green functions, after arXiv:0705.3523.

The names in `__all__` are the public interface; submodules are internal. They load on first use,
so that a command can start quickly and set its thread count before NumPy does.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
