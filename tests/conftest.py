"""The environment of every test, set before NumPy or MPI loads, and inherited by subprocesses."""

import os

for name, value in {
    "OMP_NUM_THREADS": "1",
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    # Three ranks may have to share two cores: Open MPI 4 reads the first, and 5 the second.
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    "OMPI_MCA_mpi_yield_when_idle": "1",
}.items():
    os.environ.setdefault(name, value)

from hypothesis import settings  # noqa: E402

# Property tests draw the same examples on every run, and do not fail for a busy machine.
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")
