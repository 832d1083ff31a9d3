"""How far each Cube variant agrees with the errors that the paper measured on its hardware."""

from collections.abc import Iterable, Sequence

from sgemmcube._text import listed
from sgemmcube.study.claims import MEASURED_ACCURACY, Judgement, Verdict
from sgemmcube.study.experiments import EXPERIMENTS
from sgemmcube.study.trials.cube_variants import CUBE_VARIANTS, CubeVariant
from sgemmcube.study.trials.methods import READINGS

MEASURED_EXPERIMENTS = [
    name
    for name, experiment in EXPERIMENTS.items()
    if any(claim.section == MEASURED_ACCURACY for claim in experiment.claims)
]
"""The experiments that must all have run before a variant can be said to agree."""


def measured_claims(claims: Iterable[Judgement]) -> list[Judgement]:
    """The claims that restate the paper's measurements."""
    return [each for each in claims if each.by_cube and each.claim.section == MEASURED_ACCURACY]


def with_verdict(
    claims: Iterable[Judgement], cube: CubeVariant, verdict: Verdict
) -> list[Judgement]:
    """The claims that get this verdict on this Cube variant."""
    return [each for each in claims if each.by_cube[cube.name].verdict == verdict]


def cubes_where(claims: Sequence[Judgement], *verdicts: Verdict) -> list[CubeVariant]:
    """The variants on which every one of the claims gets one of these verdicts."""
    return [
        c for c in CUBE_VARIANTS if all(each.by_cube[c.name].verdict in verdicts for each in claims)
    ]


def name_cubes(cubes: Sequence[CubeVariant]) -> str:
    """Name some Cube variants in a sentence, grouped by their reading of Algorithm 1."""
    steps = {reading: [c.step for c in cubes if c.reading == reading] for reading in READINGS}
    phrases = [f"{listed(names)}, drained {reading}" for reading, names in steps.items() if names]
    return "; ".join(phrases) or "none"
