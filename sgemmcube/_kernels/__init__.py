"""The compiled core: one driver, one kernel source, and one thin module per instruction set.

    records.py     what Python hands the driver
    contract.pxd   what the driver and a kernel agree on
    team.pyx       the threads, with its parts in team/
    driver.pyx     the loops over blocks, with its parts in outer/
    inner/         the kernel: all that happens inside one block
    vector/        each instruction set's names for the vector operations

No kernel is imported here, since its start-up code already uses its instruction set.
"""

import importlib
import os
import sys

if sys.platform == "linux":
    # Under OMP_PROC_BIND, libgomp pins the thread that loads it, and so all that this one starts.
    _cpus = os.sched_getaffinity(0)
    importlib.import_module(f"{__name__}.team")
    if os.sched_getaffinity(0) != _cpus:
        os.sched_setaffinity(0, _cpus)
