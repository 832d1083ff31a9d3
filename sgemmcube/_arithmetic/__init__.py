"""Formats, schemes, engines and options, as records: all that decides a result's bits."""

from .arguments import (
    quoted,
    require_choice,
    require_count,
    require_integer,
    require_number,
    require_positive_integer,
)
from .drain import Drain, chunk_runs
from .engines import CUBE, ENGINES, EngineLike, EngineName, find_engine
from .errors import (
    Message,
    Option,
    RangeError,
    RangeWarning,
    collected_range_warnings,
    issue_range_warning,
)
from .formats import (
    BF16,
    FP16,
    FP32,
    ROUNDINGS,
    WORD_FORMATS,
    Rounding,
    WordFormat,
    WordFormatName,
    find_format,
)
from .options import (
    MODES,
    RANGE_POLICIES,
    SPLIT_POLICIES,
    Arithmetic,
    Mode,
    RangePolicy,
    SplitPolicy,
)
from .schemes import SCHEMES, Scheme, SchemeName
from .shapes import FRACTAL, pieces, product_shape, round_up, subscripted
from .splitting import SCALE_EXPONENTS, Splitting, Window, require_scale_exponent
from .steps import Engine, Mi300xStep

__all__ = [
    "BF16",
    "CUBE",
    "ENGINES",
    "FP16",
    "FP32",
    "FRACTAL",
    "MODES",
    "RANGE_POLICIES",
    "ROUNDINGS",
    "SCALE_EXPONENTS",
    "SCHEMES",
    "SPLIT_POLICIES",
    "WORD_FORMATS",
    "Arithmetic",
    "Drain",
    "Engine",
    "EngineLike",
    "EngineName",
    "Message",
    "Mi300xStep",
    "Mode",
    "Option",
    "RangeError",
    "RangePolicy",
    "RangeWarning",
    "Rounding",
    "Scheme",
    "SchemeName",
    "SplitPolicy",
    "Splitting",
    "Window",
    "WordFormat",
    "WordFormatName",
    "chunk_runs",
    "collected_range_warnings",
    "find_engine",
    "find_format",
    "issue_range_warning",
    "pieces",
    "product_shape",
    "quoted",
    "require_choice",
    "require_count",
    "require_integer",
    "require_number",
    "require_positive_integer",
    "require_scale_exponent",
    "round_up",
    "subscripted",
]
