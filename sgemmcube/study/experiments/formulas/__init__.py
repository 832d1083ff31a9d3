"""Experiments on the paper's formulas: the split into words, and the error bound."""
