"""The compiled core: one driver, one kernel source, and one thin module per instruction set.

    records.py     what Python hands the driver
    contract.pxd   what the driver and a kernel agree on
    driver.pyx     threads and the loops over blocks, with its parts in outer/
    inner/         the kernel: all that happens inside one block
    vector/        each instruction set's names for the vector operations

Nothing is imported here, since a kernel's start-up code already uses its instruction set.
"""
