"""The range policy "check": an error for what overflows a word, a warning for what underflows.

policy.py    the order of the checks
overflow.py  the error
search.py    the search for an entry of C that loses accuracy
messages.py  the warnings

`_arithmetic/underflow.py` defines loss of accuracy, and `_kernels/passes/underflow.pyx` has the
search's inner loop.
"""
