"""The compiled core: one driver, one kernel source, and one thin module per instruction set.

Nothing is imported here, since a kernel's start-up code already uses its instruction set.
"""
