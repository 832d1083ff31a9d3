"""Accuracy trials: the inputs, the methods and the error measures, and how trials are run."""
