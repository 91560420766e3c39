"""Loading the libraries takes longer than predicting one wafer from a model, so it is worth some care."""

import atexit
import gc
import importlib.util
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager

# SciPy copies every name of NumPy, and so would load these, which nothing here uses.
_UNUSED = ("f2py", "testing")


@contextmanager
def quick_imports() -> Iterator[None]:
    """For a command's first imports. Within a program that has NumPy already, it does nothing."""
    if "numpy" in sys.modules:
        yield
        return
    # OpenBLAS's idle threads spin for a tenth of a second after it loads, and slow the imports down.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "16")
    # Modules are never garbage, so the collector need not search them: not now, not later, and not at exit.
    gc.disable()
    try:
        import numpy

        for name in _UNUSED:
            spec = importlib.util.find_spec(f"numpy.{name}")
            if spec and spec.loader and spec.name not in sys.modules:
                spec.loader = importlib.util.LazyLoader(spec.loader)
                module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
                spec.loader.exec_module(module)
                setattr(numpy, name, module)
        yield
    finally:
        gc.freeze()
        atexit.register(gc.freeze)
        gc.enable()
