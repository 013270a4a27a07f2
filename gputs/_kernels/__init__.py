"""The kernels' declarations and NumPy twins. The build imports this, so it needs only NumPy."""

import importlib
import pkgutil

from gputs._kernels.declaration import KERNELS

for _module in pkgutil.iter_modules(__path__):
    importlib.import_module(f"{__name__}.{_module.name}")
KERNELS.sort(key=lambda kernel: kernel.name)
