"""Accuracy trials. A trial draws one pair of matrices, and measures several methods on it.

inputs, methods, cube_variants      say what to multiply, and how
measures, trial                     compute the errors of one trial
runner, cluster                     send trials to an executor, and average their errors
"""
