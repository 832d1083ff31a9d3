"""A call's options: checked once, and cached."""

from collections.abc import Callable
from functools import lru_cache, wraps
from typing import NamedTuple, TypeVar, cast

from sgemmcube._arithmetic import Arithmetic
from sgemmcube._kernels.host import DefaultFloatEnvironment

from .policies import POLICIES, Policy
from .scheduling.execution import Execution

Function = TypeVar("Function", bound=Callable[..., object])


class Options(NamedTuple):
    """What to do about the range, what to compute, and how to run it."""

    policy: Policy
    arithmetic: Arithmetic
    execution: Execution


def cached_check(check: Function) -> Function:
    """Cache a check of options, which takes as long as a small product."""
    cached = lru_cache(maxsize=256, typed=True)(check)

    @wraps(check)
    def check_with_cache(*options: object) -> object:
        try:
            return cached(*options)
        except TypeError:
            pass  # an option may be unhashable: let its own check name it
        return check(*options)

    return cast(Function, check_with_cache)


@cached_check
def check_options(
    mode: str,
    scale_exponent: int,
    range_policy: str | None,
    scheme: str,
    engine: object,
    blocking: object,
    pipeline: str,
    threads: int | None,
) -> Options:
    """Return `gemm`'s options as records, or raise an error that names the one at fault."""
    with DefaultFloatEnvironment():  # this may compute a window, which is then cached
        arithmetic = Arithmetic.from_options(mode, scale_exponent, range_policy, scheme, engine)
    execution = Execution.from_options(arithmetic, blocking, pipeline, threads)
    return Options(POLICIES[arithmetic.range_policy], arithmetic, execution)
