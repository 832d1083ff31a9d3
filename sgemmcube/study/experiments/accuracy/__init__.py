"""Experiments on the error of the paper's own method."""
