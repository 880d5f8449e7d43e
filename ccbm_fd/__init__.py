"""Find buried metal-semiconductor contacts from measurements on the edge of a sheet.

The public names are listed in `__init__.pyi`. Each is imported when it is first used, so that
reading a case or a result does not wait for Firedrake.
"""

import os

import lazy_loader

# The parallelism is MPI's, and threads would fight its ranks. BLAS reads this when NumPy loads.
os.environ.setdefault("OMP_NUM_THREADS", "1")

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
