"""An assertion for the tests of matrix-product kernels, which needs no tolerance."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sgemmcube._core.baselines import method_baseline
from sgemmcube._core.gemm_call import GemmCall, ResultShapeError
from sgemmcube._kernels.host import DefaultFloatEnvironment
from sgemmcube._text import labelled
from sgemmcube.probe._explain.diagnosis import failure_facts
from sgemmcube.probe._explain.text import on_accuracy

__all__ = ["assert_product"]


def assert_product(
    d: ArrayLike,
    a: ArrayLike,
    b: ArrayLike,
    *,
    c: ArrayLike | None = None,
    alpha: float = 1.0,
    beta: float = 1.0,
    method: Callable[[Any, Any], ArrayLike] | None = None,
) -> None:
    """Assert that `d` is ``alpha * a @ b + beta * c``, as accurately as float32 sums make it.

    No entry, and not the typical entry, may be much worse than a plain float32 loop would make it
    on these operands. Operands of 16 or 8 bits may also have a tensor core's errors, and a result
    whose dtype is that narrow may be rounded once, to nearest. If `d` and an operand are float64,
    or all three are integers, the standard is float64. Inf and NaN must stand where IEEE
    arithmetic puts them.

    Parameters
    ----------
    d : array_like
        The kernel's result, in its own dtype.
    a, b : array_like
        The operands as the kernel got them, with shapes as for `numpy.matmul`. All arrays may be
        those of NumPy, `ml_dtypes`, PyTorch, CuPy or JAX, on any device.
    c : array_like, optional
        What was added. It broadcasts to `d`, so it may be a bias.
    alpha, beta : float, default 1.0
        The factors. As in the BLAS, one that is zero leaves its arrays unread.
    method : callable, optional
        The arithmetic that the kernel is meant to have, in place of the float32 loop: a function
        of two NumPy matrices, which are float32 unless the operands are wider. `d` may then have
        errors of the same size, and need not have the same bits.

    Raises
    ------
    AssertionError
        If `d` is less accurate than that, or has another shape; or if a result of all zeros would
        pass too, so that the test proves nothing.
    ValueError
        If the shapes of `a`, `b` and `c` do not fit.

    See Also
    --------
    sgemmcube.probe.explain : Find the engine and the order that give `d` bit for bit.

    Examples
    --------
    >>> import numpy as np
    >>> from sgemmcube.testing import assert_product
    >>> a, b = np.random.default_rng(0).standard_normal((2, 100, 100), np.float32)
    >>> assert_product(a @ b, a, b)
    >>> assert_product(a[:, :96] @ b[:96], a, b)
    Traceback (most recent call last):
    AssertionError: Less accurate than float32: ...
    Cause:      the terms at k = 96 to 99 are missing
    """
    __tracebackhide__ = True  # pytest then shows the caller's line
    if method is not None and not callable(method):
        raise TypeError(f"method must be a function of two matrices, not {method!r}")
    with DefaultFloatEnvironment(), np.errstate(all="ignore"):
        try:
            call = GemmCall.read(a, b, d, c, alpha, beta)
        except ResultShapeError as error:
            raise AssertionError(str(error)) from None
        failure = _failure(call, method) if call.d.size else None
    if failure:
        raise AssertionError(failure)


def _failure(call: GemmCall, method: Callable[[Any, Any], ArrayLike] | None) -> str | None:
    baselines = None if method is None else [method_baseline(method, "the method")]
    accuracy = call.judge(baselines)
    if not accuracy.accurate:
        opening = on_accuracy(accuracy, None if method is None else "the method")
        return "\n".join([opening, "", *labelled(failure_facts(call, accuracy))])
    if not accuracy.zeros_would_pass:
        return None
    if not accuracy.reference.exact.any():
        cause = "the exact result is all zeros; if that is the point, assert it directly"
    elif accuracy.baseline:
        cause = f"on these operands {accuracy.baseline} errs by as much as the result is large"
    else:
        cause = "the result underflows its format, or its terms cancel; use other operands"
    return f"This test proves nothing, since a result of all zeros would pass: {cause}."
