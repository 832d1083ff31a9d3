"""A program's text as lines of words and numbers, and which lines of two texts correspond."""

import re
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator, Sequence
from functools import cache
from typing import NamedTuple

NUMBER = "\0"
"""What stands for a number among a line's words."""

_NUMBER = re.compile(
    r"""(?P<uuid> \b [\da-f]{8} (?: -[\da-f]{4} ){4} [\da-f]{8} )  # some of its parts look like one
      | (?: [+-] | (?<![\w.]) )
        (?: (?P<mantissa> \d+\.\d* | \.\d+ | \d+ (?= [edq][+-]?\d+\b | [a-zµ]{0,2}\b ) )
            (?: [edq] (?P<exponent> [+-]?\d{1,4} )
              | (?<=\d) (?P<bare_exponent> [+-][1-9]\d\d ) (?![\d.]) )?  # Fortran drops its E
          | (?: inf | infinity | nan ) \b )""",
    re.IGNORECASE | re.VERBOSE,
)
_WRAPPED_ARRAY = re.compile(r" +[+-]?(\d|nan|inf|\.\.\.)")
_LONGEST_EXCERPT = 72


class Line(NamedTuple):
    """One line. `units` has, for each number, the value of its last printed digit."""

    text: str
    words: tuple[str, ...]
    values: tuple[float, ...]
    units: tuple[float, ...]

    def label(self) -> tuple[float, ...]:
        """Return the integers before the first other number, such as a rank and an iteration."""
        return self.values[: next((n for n, unit in enumerate(self.units) if unit != 1), 0)]

    def excerpt(self, number: int | None = None) -> str:
        """Return the line, or if it is long, the part around one of its numbers."""
        text = " ".join(self.text.split())
        start = 0
        if number is not None and len(text) > _LONGEST_EXCERPT:
            end = [match.end() for match, _, _ in _numbers(text)][number]
            start = max(0, min(end + 8, len(text)) - _LONGEST_EXCERPT)
        end = start + _LONGEST_EXCERPT
        return ("..." if start else "") + text[start:end] + ("..." if end < len(text) else "")


def read_lines(text: str) -> list[Line]:
    """Split `text`, and drop its blank lines. Spacing counts for nothing."""
    lines = []
    once = cache(lambda x: x)  # most lines repeat the words and the units of another
    for line in _unwrapped(text):
        words, values, units, end = [], [], [], 0
        for match, value, unit in _numbers(line):
            words += [*line[end : match.start()].split(), NUMBER]
            values.append(value)
            units.append(unit)
            end = match.end()
        words += line[end:].split()
        if words:
            lines.append(Line(line, once(tuple(words)), tuple(values), once(tuple(units))))
    return lines


def _unwrapped(text: str) -> Iterator[str]:
    """NumPy wraps an array's row wherever the widths of its digits happen to put the break."""
    parts: list[str] = []
    is_open = False
    for line in text.replace(NUMBER, " ").splitlines():
        if not (is_open and _WRAPPED_ARRAY.match(line)):
            yield " ".join(parts)
            parts, is_open = [], False
        parts.append(line)
        if "[" in line or "]" in line:
            is_open = line.rfind("[") > line.rfind("]")
    yield " ".join(parts)


def _numbers(line: str) -> Iterator[tuple[re.Match[str], float, float]]:
    for match in _NUMBER.finditer(line):
        if match["uuid"]:
            continue
        if not (mantissa := match["mantissa"]):
            yield match, float(match[0]), 0.0
            continue
        exponent = int(match["exponent"] or match["bare_exponent"] or 0)
        sign = "-" if match[0][0] == "-" else ""
        unit = float(f"1e{exponent - len(mantissa.partition('.')[2])}")
        yield match, float(f"{sign}{mantissa}e{exponent}"), unit


def corresponding_lines(ours: Sequence[Hashable], theirs: Sequence[Hashable]) -> dict[int, int]:
    """Map the indices of our lines to theirs, given the kind of each line.

    The n-th line of a kind corresponds to the n-th. But an inner loop may take one more iteration,
    so the texts are first cut at the rarest kinds that both have equally often, and so on inwards.
    difflib would pair each iteration with the next, wherever that makes a longer match.
    """
    pairs: dict[int, int] = {}
    sections = [(list(range(len(ours))), list(range(len(theirs))))]
    while sections:
        left, right = sections.pop()
        left_kinds, right_kinds = [ours[i] for i in left], [theirs[j] for j in right]
        counts, other_counts = Counter(left_kinds), Counter(right_kinds)
        shared = {kind: n for kind, n in counts.items() if other_counts[kind] == n}
        fewest = min(shared.values(), default=0)
        left_cuts = [n for n, kind in enumerate(left_kinds) if shared.get(kind) == fewest]
        right_cuts = [n for n, kind in enumerate(right_kinds) if shared.get(kind) == fewest]
        if left_kinds != right_kinds and left_cuts:
            cuts = [left_kinds[n] for n in left_cuts]
            if cuts == [right_kinds[n] for n in right_cuts]:  # unless threads have shuffled them
                pairs |= {left[m]: right[n] for m, n in zip(left_cuts, right_cuts, strict=True)}
                sections += zip(_between(left, left_cuts), _between(right, right_cuts), strict=True)
                continue
        waiting = defaultdict(list)
        for j in reversed(right):
            waiting[theirs[j]].append(j)
        pairs |= {i: waiting[ours[i]].pop() for i in left if waiting[ours[i]]}
    return pairs


def _between(indices: list[int], cuts: list[int]) -> list[list[int]]:
    ends = zip([-1, *cuts], [*cuts, len(indices)], strict=True)
    return [indices[before + 1 : after] for before, after in ends]
