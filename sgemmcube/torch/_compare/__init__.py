"""A whole model under each arithmetic, measured against the same model in float64.

The modules, from the public call down:

    driver          makes a row of each run
    arguments       checks what the caller passed, and lists the default arithmetics
    reference       runs the model in float64, and finds float32's errors
    trial           runs a copy of the model once, and leaves no trace
    float64         gives the run in float64 the random numbers and the loss of the others
    distance        finds the tensors in an output, and their error
    comparison      holds the rows, judges them and prints them
"""

from .comparison import Comparison
from .driver import compare

__all__ = ["Comparison", "compare"]
