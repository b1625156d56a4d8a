"""When does a channel with random entries block, and what gets through first?

The names in `__all__` are the public interface; everything else may change. They are declared in
`__init__.pyi`, and loaded on first use so that `blockage --help` is quick.
"""

import lazy_loader

__version__ = "0.8.0"

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
