"""One row of a benchmark, and one table of rows."""

from dataclasses import dataclass, field

from .methods import Method, gemm, sgemm

TERMWISE = gemm()


@dataclass(frozen=True)
class Case:
    """The time of `method` over the time of `baseline`, on m x k x n or a stack of such."""

    label: str
    shape: tuple[int, ...]
    method: Method = TERMWISE
    limit: float | None = None
    threads: int = 1
    baseline: Method = sgemm
    products: int | None = 3
    """FP32 products' worth of multiply-adds, where a share of the peak makes sense."""


@dataclass(frozen=True)
class Suite:
    """Cases that share a process."""

    title: str
    cases: list[Case]
    environment: dict[str, str] = field(default_factory=dict)


def cube(side: int) -> tuple[int, int, int]:
    return side, side, side
