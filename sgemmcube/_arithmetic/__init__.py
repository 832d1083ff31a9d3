"""Formats, schemes, engines and options, as records: all that decides a result's bits."""

from .arguments import listed, require_choice, require_integer
from .engines import ENGINES, FloatEngine, TensorCore, find_engine
from .errors import RangeError, RangeWarning
from .formats import BF16, FP16, WordFormat
from .options import MODES, RANGE_POLICIES, Arithmetic
from .schemes import SCHEMES, Scheme
from .shapes import FRACTAL, pieces, product_shape, round_up, subscripted
from .splitting import SCALE_EXPONENTS, Splitting, Window, require_scale_exponent

__all__ = [
    "BF16",
    "ENGINES",
    "FP16",
    "FRACTAL",
    "MODES",
    "RANGE_POLICIES",
    "SCALE_EXPONENTS",
    "SCHEMES",
    "Arithmetic",
    "FloatEngine",
    "RangeError",
    "RangeWarning",
    "Scheme",
    "Splitting",
    "TensorCore",
    "Window",
    "WordFormat",
    "find_engine",
    "listed",
    "pieces",
    "product_shape",
    "require_choice",
    "require_integer",
    "require_scale_exponent",
    "round_up",
    "subscripted",
]
