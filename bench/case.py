"""One row of a benchmark, and one table of rows."""

from dataclasses import dataclass, field

from .setups import Setup, gemm, sgemm

TERMWISE = gemm()


@dataclass(frozen=True)
class Case:
    """The time of `setup`'s call over that of `baseline`'s.

    `shape` is (m, k, n), after any dimensions of a stack. `limit` is the most that the ratio
    should be.
    """

    label: str
    shape: tuple[int, ...]
    setup: Setup = TERMWISE
    limit: float | None = None
    threads: int = 1
    baseline: Setup = sgemm
    products: int | None = 3
    """The call does `products` x m·k·n multiply-adds. None leaves out its share of the FMA peak."""


@dataclass(frozen=True)
class Suite:
    """A table of cases, which run in one process with these environment variables."""

    title: str
    cases: list[Case]
    environment: dict[str, str] = field(default_factory=dict)


def square(side: int) -> tuple[int, int, int]:
    """Return the shape of a product of two square matrices."""
    return side, side, side
