"""The experiments, in the order of the report: the paper's own, then what it left undone."""

from sgemmcube.study.experiments import (
    accuracy,
    blocks,
    hard_inputs,
    orders,
    rivals,
    speed,
    splitting,
    timing,
)

EXPERIMENTS = {
    experiment.name: experiment
    for experiment in (
        splitting.UNDERFLOW,
        splitting.RETAINED_BITS,
        splitting.BOUND,
        accuracy.EXPONENT,
        accuracy.ERROR_MN,
        accuracy.ERROR_K,
        accuracy.ERROR_MKN,
        blocks.FUSION,
        blocks.PROXY_ROOFLINE,
        speed.BUFFERING,
        timing.BUFFERING,
        speed.THROUGHPUT,
        timing.THROUGHPUT,
        orders.REORDERING,
        orders.GROUPS,
        orders.BLOCK_DEPTH,
        hard_inputs.COMPONENTWISE,
        hard_inputs.RESCALE,
        blocks.HIERARCHICAL_ROOFLINE,
        rivals.ENGINES_STUDY,
        rivals.SCHEMES_STUDY,
        rivals.TRUNCATING_CUBE,
    )
}
