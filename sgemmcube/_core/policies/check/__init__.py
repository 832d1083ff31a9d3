"""The range policy "check": an error for what overflows a word, a warning for what underflows.

policy.py     the order of the checks
narrowing.py  the error for wider operands that FP32 cannot hold
overflow.py   the errors for a word, and for a sum, that overflows
search.py     the search for an entry of C that loses accuracy
messages.py   the warnings

`_arithmetic/underflow.py` defines loss of accuracy, and `_kernels/passes/underflow.pyx` has the
search's inner loop.
"""
