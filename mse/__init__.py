"""Management strategy evaluation for fisheries."""

import lazy_loader

from mse.common.version import RELEASE

__version__ = RELEASE

# The public names are listed in __init__.pyi. They load on first use, so that `mse --help` does
# not wait for NumPy and xarray.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
__all__.remove("data")  # `mse.data.Series` works, but `import *` should not take so common a name
