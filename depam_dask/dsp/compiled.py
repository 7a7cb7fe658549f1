"""The compiled loops of ``native/``, or None where the install had no C compiler."""

import importlib
from types import ModuleType

loops: ModuleType | None
try:
    loops = importlib.import_module("depam_dask.dsp._loops")
except ImportError:
    loops = None
