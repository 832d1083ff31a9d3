"""The compiled core: one driver, one kernel source, and one thin module per instruction set.

    constants.pxd  the limits and enumerations that Python and C share
    records.py     what Python hands the compiled modules
    contract.pxd   what the driver and a kernel agree on
    driver.pyx     the loops over blocks, with its parts in outer/
    inner/         the kernel: all that happens inside one block
    int8/          the products of INT8 words, for the methods that have them
    vector/        each instruction set's names for the vector operations
    pool.pyx       the threads, with its parts in pool/
    passes/        conversions, scans and the search for accuracy loss
    support/       reading arguments, Ctrl-C, and the C library
    host.pyx       what the CPU can run, and the floating-point environment

No kernel is imported here, since its start-up code already uses its instruction set.
"""

import importlib
import os
import sys

if sys.platform == "linux":
    # Under OMP_PROC_BIND, libgomp pins the thread that loads it, and all the threads it starts.
    _cpus = os.sched_getaffinity(0)
    importlib.import_module(f"{__name__}.pool")
    if os.sched_getaffinity(0) != _cpus:
        os.sched_setaffinity(0, _cpus)
