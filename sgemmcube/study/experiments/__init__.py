"""The experiments, in the order of the report: the paper's own, then what it left undone.

To add one, write an `Experiment` with its `Claim`s, list it here, give any new column its meaning
in columns.py, and add both to the tables of docs/reproduce.md.
"""

from sgemmcube.study.experiments import (
    blocks,
    bounds,
    comparison_table,
    exponent,
    hard_inputs,
    orders,
    readings,
    rivals,
    sizes,
    speed,
    splitting,
    timing,
    wide_range,
)

IN_THE_PAPER = (
    splitting.UNDERFLOW,
    splitting.RETAINED_BITS,
    bounds.BOUND,
    blocks.FUSION,
    exponent.EXPONENT,
    sizes.ERROR_MN,
    sizes.ERROR_K,
    sizes.ERROR_MKN,
    blocks.PROXY_ROOFLINE,
    speed.BUFFERING,
    speed.THROUGHPUT,
)

BEYOND_THE_PAPER = (
    sizes.EACH_CUBE,
    readings.READINGS_STUDY,
    orders.GROUPS,
    orders.REORDERING,
    orders.BLOCK_DEPTH,
    hard_inputs.COMPONENTWISE,
    hard_inputs.CANCELLATION,
    wide_range.RESCALE,
    rivals.TRUNCATING_CUBE,
    rivals.ENGINES_STUDY,
    rivals.SCHEMES_STUDY,
    comparison_table.COMPARISON,
    blocks.HIERARCHICAL_ROOFLINE,
    timing.BUFFERING,
    timing.THROUGHPUT,
)

EXPERIMENTS = {experiment.name: experiment for experiment in (*IN_THE_PAPER, *BEYOND_THE_PAPER)}
