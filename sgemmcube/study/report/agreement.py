"""The grid turned round: how far each Cube agrees with what the paper measured on its hardware."""

from collections.abc import Iterable, Sequence

from sgemmcube.study.claims import MEASURED_ACCURACY, Judgement, Verdict
from sgemmcube.study.cubes import CUBES, Cube
from sgemmcube.study.experiments import EXPERIMENTS
from sgemmcube.study.methods import READINGS

REPORTING = [
    name
    for name, experiment in EXPERIMENTS.items()
    if any(claim.section == MEASURED_ACCURACY for claim in experiment.claims)
]
"""The experiments that must all have run before a Cube can be said to agree."""


def reports(claims: Iterable[Judgement]) -> list[Judgement]:
    """The claims that restate the paper's measurements."""
    return [each for each in claims if each.by_cube and each.claim.section == MEASURED_ACCURACY]


def with_verdict(claims: Iterable[Judgement], cube: Cube, verdict: Verdict) -> list[Judgement]:
    """The claims that get this verdict on this Cube."""
    return [each for each in claims if each.by_cube[cube.name].verdict == verdict]


def cubes_where(claims: Sequence[Judgement], *verdicts: Verdict) -> list[Cube]:
    """The Cubes on which every one of the claims gets one of these verdicts."""
    return [c for c in CUBES if all(each.by_cube[c.name].verdict in verdicts for each in claims)]


def in_words(cubes: Sequence[Cube]) -> str:
    """Name some Cubes, reading by reading."""
    steps = {reading: [c.step for c in cubes if c.reading == reading] for reading in READINGS}
    phrases = [f"{listed(names)}, drained {reading}" for reading, names in steps.items() if names]
    return "; ".join(phrases) or "none"


def listed(names: Sequence[str]) -> str:
    """Join names as a sentence does."""
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))
