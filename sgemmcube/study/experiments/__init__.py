"""The experiments, in the order of the report: the paper's own, then this project's additions.

To add one, write an `Experiment` with its `Claim`s, list it here, give any new column its meaning
in columns.py, and add its claims to tests/study/verdicts.csv.
"""

from sgemmcube.study.experiments import (
    blocking,
    bounds,
    cpu_timing,
    engines,
    exponent,
    hard_inputs,
    other_methods,
    readings,
    schemes,
    sizes,
    splitting,
    summation_order,
    throughput,
    wide_range,
)

IN_THE_PAPER = (
    splitting.UNDERFLOW,
    splitting.RETAINED_BITS,
    bounds.BOUND,
    blocking.FUSION,
    exponent.EXPONENT,
    sizes.ERROR_MN,
    sizes.ERROR_K,
    sizes.ERROR_MKN,
    blocking.PROXY_ROOFLINE,
    throughput.BUFFERING,
    throughput.THROUGHPUT,
)

BEYOND_THE_PAPER = (
    engines.EACH_CUBE,
    readings.EACH_READING,
    summation_order.GROUPS,
    summation_order.REORDERING,
    summation_order.BLOCK_DEPTH,
    hard_inputs.COMPONENTWISE,
    hard_inputs.CANCELLATION,
    wide_range.RESCALE,
    engines.TRUNCATING_CUBE,
    engines.EACH_ENGINE,
    schemes.EACH_SCHEME,
    other_methods.COMPARISON,
    blocking.HIERARCHICAL_ROOFLINE,
    cpu_timing.BUFFERING,
    cpu_timing.THROUGHPUT,
)

EXPERIMENTS = {experiment.name: experiment for experiment in (*IN_THE_PAPER, *BEYOND_THE_PAPER)}
