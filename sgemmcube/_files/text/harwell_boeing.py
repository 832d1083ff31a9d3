"""Harwell-Boeing files, by way of SciPy, which reads the unsymmetric assembled ones."""

import io
import re
import warnings
from collections.abc import Sequence
from itertools import pairwise

from sgemmcube._files.source import as_value_error
from sgemmcube._files.text.lines import Lines, quote
from sgemmcube._files.values.numbers import Matrix, check_last_number
from sgemmcube._files.values.sparse import densify, require_memory_for_dense

_TYPE_LINE = re.compile(r"\s*([RCPIQ][USHZR][AE])\s+(\d+)\s+(\d+)\s+(\d+)(\s+\d+)?\s*", re.I)
_UNREAD_LETTERS = (
    {"C": "complex", "P": "pattern", "Q": "pattern"},
    {"S": "symmetric", "H": "Hermitian", "Z": "skew-symmetric", "R": "rectangular"},
    {"E": "elemental"},
)
_CARD_WIDTH = 80
_ADVICE = "use the matrix's Matrix Market or MATLAB file"


def is_harwell_boeing(top: Sequence[str]) -> bool:
    """Whether the first lines of a file have a line of type and sizes, and formats below it."""
    pairs = pairwise(top)
    return any(_TYPE_LINE.fullmatch(one) and two.lstrip().startswith("(") for one, two in pairs)


def read_harwell_boeing(lines: Lines, notes: list[str]) -> Matrix:
    """Read a file of type RUA or IUA into a dense matrix."""
    from scipy.io import hb_read

    texts = [text for _, text in lines]
    sizes = _TYPE_LINE.fullmatch(texts[2]) if len(texts) > 3 else None
    if not sizes:
        raise ValueError("a Harwell-Boeing file has its type on line 3, and its formats on line 4")
    kind, (rows, columns, count) = sizes[1].upper(), map(int, sizes.group(2, 3, 4))
    unread = [names[c] for c, names in zip(kind, _UNREAD_LETTERS, strict=True) if c in names]
    if unread:
        raise ValueError(
            f"SciPy cannot read the Harwell-Boeing type {kind} ({', '.join(unread)}); {_ADVICE}"
        )
    require_memory_for_dense((rows, columns))

    # SciPy counts characters: it wants the header's lines padded, and the others not.
    cards = [text.rstrip().ljust(_CARD_WIDTH)[:_CARD_WIDTH] for text in texts[:4]]
    cards += [text.rstrip() for text in texts[4:] if text.strip()]
    formats = quote(" ".join(texts[3].split()))
    cause = f"this Harwell-Boeing file, in formats {formats}, is damaged or more than SciPy reads"
    with as_value_error(cause), warnings.catch_warnings(action="ignore"):
        sparse = hb_read(io.StringIO("\n".join(cards) + "\n"))
    # SciPy does not count what it read, and with an older NumPy stops at an unknown character.
    fields = " ".join(cards[4:]).split()
    if sparse.nnz != count or len(fields) != columns + 1 + 2 * count:
        raise ValueError(f"line 3: the file does not hold the {count} entries declared")
    if count and not re.fullmatch(r"[-+\d.]+(e[-+]?\d+)?|[-+]?inf|nan", fields[-1], re.I):
        raise ValueError(f"the last entry, {quote(fields[-1])}, is not a number that SciPy reads")
    if count and not texts[-1][-1:].isspace():
        check_last_number(fields[-count:], len(texts), notes)
    return densify(sparse, notes)
