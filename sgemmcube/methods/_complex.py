"""A complex product from four real ones."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sgemmcube._arithmetic import Message, RangeError, product_shape
from sgemmcube._core.gemm import gemm
from sgemmcube._core.operands import as_real_array, from_array_like
from sgemmcube._core.output import unwrapped
from sgemmcube._core.policies.narrowing import read_in_range

from ._factors import FloatArray, FloatType, as_floats, default_arithmetic
from ._method import Method


def complex_product(
    a: ArrayLike,
    b: ArrayLike,
    method: Callable[..., ArrayLike] = gemm,
    **options: Any,  # noqa: ANN401
) -> NDArray[np.complexfloating[Any, Any]]:
    """Multiply complex matrices by four real products.

    The result is (Ar·Br - Ai·Bi) + i(Ar·Bi + Ai·Br), with both sums in FP32. cuMpSGEMM's complex
    kernels interleave the four products, so these are not their bits.

    Parameters
    ----------
    a, b : array_like
        Complex or real arrays with shapes as for `numpy.matmul`. Their parts are rounded to FP32.
    method : callable, default `sgemmcube.gemm`
        Any function that multiplies two real arrays, such as those of this module. A method that
        makes an automatic choice makes it anew for each of the four products.
    **options
        Keyword arguments for `method`, other than ``out``.

    Returns
    -------
    ndarray of complex64
        The product. With `ozaki_1_fp64` or `ozaki_2_fp64` it is complex128, and the parts and sums
        are in FP64 throughout.

    Raises
    ------
    RangeError
        If FP32 cannot hold a part that matters, or if `method` raises it. The message names the
        parts that were being multiplied.

    Examples
    --------
    >>> from sgemmcube import methods
    >>> print(methods.complex_product([1 + 2j, 3j], [2, 1], methods.xla, precision="bf16x3"))
    (2+7j)
    """
    if not callable(method):
        raise TypeError(f"method must be a function, such as methods.cumpsgemm, not {method!r}")
    if "out" in options:
        raise TypeError("complex_product takes no out, which its four products would share")
    return of_four_real_products(a, b, partial(method, **options), Method.of(method).dtype)


def of_four_real_products(
    a: ArrayLike, b: ArrayLike, method: Callable[..., ArrayLike], dtype: FloatType
) -> NDArray[np.complexfloating[Any, Any]]:
    """Do what `complex_product` does, with the parts and the sums in `dtype`."""
    with default_arithmetic():
        a, b = _as_array("a", a), _as_array("b", b)
        of_a, of_b = _parts("a", a, dtype), _parts("b", b, dtype)
        if dtype is np.float32 and max(a.real.itemsize, b.real.itemsize) > 4:
            read_in_range(_larger_parts(a), _larger_parts(b))  # refuses what underflow would spoil

        def product(i: str, j: str) -> NDArray[Any]:
            try:
                return np.asarray(method(of_a[i], of_b[j]))
            except RangeError as error:
                raise RangeError(Message.of(error).prefixed(f"in a.{i} @ b.{j}, ")) from None

        shape = product_shape(of_a["real"].shape, of_b["real"].shape)
        c = np.empty(shape, np.promote_types(dtype, np.complex64))
        c.real = product("real", "real")
        c.real -= product("imag", "imag")
        c.imag = product("real", "imag")
        c.imag += product("imag", "real")
    return unwrapped(c)


def _as_array(name: str, value: ArrayLike) -> NDArray[Any]:
    x = from_array_like(name, value)
    return x if x.dtype.kind == "c" else as_real_array(name, x)


def _larger_parts(x: NDArray[Any]) -> NDArray[Any]:
    return np.asarray(np.maximum(np.abs(x.real), np.abs(x.imag)))


def _parts(name: str, x: NDArray[Any], dtype: FloatType) -> dict[str, FloatArray]:
    return {part: as_floats(f"{name}.{part}", getattr(x, part), dtype) for part in ("real", "imag")}
