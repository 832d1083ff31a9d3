"""Judging a text: first its words and how often each kind of line comes, and then its numbers.

A line's kind is its words, without its numbers. A word that only one run with native products has,
such as a temporary name, stands for any unknown word.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from statistics import median

import numpy as np

from sgemmcube._text import counted

from .lines import Line, corresponding_lines
from .spread import RANGES, Difference, Spread, Values

Text = list[Line]
Kind = tuple[str | None, ...]

_NO_LINE = "(no such line)"
_CONVERGED = 0.01


class TextBaseline:
    """What a text is like in the `reordered` runs, and in the two `native` ones."""

    def __init__(self, reordered: Sequence[Text], native: Sequence[Text], has_fp32: bool) -> None:
        runs = [*reordered, *native]
        runs_with = Counter(word for run in runs for word in {w for x in run for w in x.words})
        self._vocabulary = {word for word, count in runs_with.items() if count > 1}
        kinds = [self._kinds(run) for run in runs]
        self._counts = [Counter(x) for x in kinds]
        self._pattern, self._pattern_kinds, self._native = reordered[0], kinds[0], native[0]

        pairs = [self._pairs(*x) for x in zip(runs, kinds, strict=True)]
        self._native_pairs = pairs[len(reordered)]
        in_all = [
            i for i in range(len(self._pattern)) if all(i in x for x in pairs[: len(reordered)])
        ]
        self._places = [(i, n) for i in in_all for n in range(len(self._pattern[i].values))]
        numbers = np.array([self._numbers(*x) for x in zip(runs, pairs, strict=True)])
        values, units = numbers[:, 0], numbers[:, 1].min(axis=0)
        self._spread = Spread(values[: len(reordered)], values[len(reordered) :], units, has_fp32)

    @property
    def varying(self) -> list[str]:
        """The lines that differ between the two native runs."""
        indices = {self._places[n][0] for n in np.flatnonzero(self._spread.varies)}
        indices |= {i for i, kind in enumerate(self._pattern_kinds) if None in kind}
        return [self._native_line(i).excerpt() for i in sorted(indices)]

    def worst(self, texts: Sequence[Text]) -> Difference | None:
        """Return the worst place among those that have moved in all these runs of an arithmetic."""
        kinds = [self._kinds(text) for text in texts]
        pairs = [self._pairs(*x) for x in zip(texts, kinds, strict=True)]
        first, *others = (self._moved_kinds(*x) for x in zip(texts, kinds, strict=True))
        moved = {kind: x for kind, x in first.items() if all(kind in other for other in others)}
        found = [self._on_lines(moved, texts[0], kinds[0])] if moved else []

        numbers = (self._numbers(*x) for x in zip(texts, pairs, strict=True))
        excesses = np.min([self._spread.excesses(*x) for x in numbers], axis=0)
        excesses[[i not in pairs[0] for i, _ in self._places]] = 0
        if excesses.max(initial=0) > 1:
            index = int(excesses.argmax())
            i, n = self._places[index]
            line = texts[0][pairs[0][i]]
            excerpts = line.excerpt(n), self._native_line(i).excerpt(n)
            may_be_a_time = self._spread.may_be_a_time(index, line.values[n])
            found.append(Difference(float(excesses[index]), *excerpts, may_be_a_time))
        return max(found, key=lambda x: x.excess, default=None)

    def _kinds(self, text: Text) -> list[Kind]:
        known = self._vocabulary
        return [tuple(x if x in known else None for x in line.words) for line in text]

    def _pairs(self, text: Text, kinds: list[Kind]) -> dict[int, int]:
        """Map the lines of the first reordered run to those of `text`."""
        pairs = corresponding_lines(self._pattern_kinds, kinds)
        of_kind = defaultdict(list)
        for i in sorted(pairs):
            of_kind[self._pattern_kinds[i]].append(i)
        for indices in of_kind.values():  # MPI ranks print their lines in any order
            labels, ours = zip(*sorted((self._pattern[i].label(), i) for i in indices), strict=True)
            found = sorted((text[pairs[i]].label(), pairs[i]) for i in indices)
            if labels == tuple(label for label, _ in found):
                pairs.update(zip(ours, (j for _, j in found), strict=True))
        return pairs

    def _numbers(self, text: Text, pairs: dict[int, int]) -> tuple[Values, Values]:
        """Return the values and units at our places. A line that is missing moves no number."""
        lines = [text[pairs[i]] if i in pairs else self._pattern[i] for i, _ in self._places]
        cells = list(zip(lines, self._places, strict=True))
        return (
            np.array([line.values[n] for line, (_, n) in cells], np.float64),
            np.array([line.units[n] for line, (_, n) in cells], np.float64),
        )

    def _native_line(self, i: int) -> Line:
        return self._native[self._native_pairs[i]] if i in self._native_pairs else self._pattern[i]

    def _moved_kinds(self, text: Text, kinds: list[Kind]) -> dict[Kind, float]:
        """Return the excess of each kind of line that comes too often or too seldom."""
        counts, usual = Counter(kinds), self._counts[0]
        changed = [x for x in {**counts, **usual} if counts[x] != usual[x]]
        runs = (text, kinds), (self._pattern, self._pattern_kinds)
        # Rounding may cost or save one iteration, but it does not lose a line of results.
        takes_other_iterations = any(
            _converges([line for line, x in zip(*run, strict=True) if x == kind])
            for kind in changed
            if counts[kind] and usual[kind]
            for run in runs
        )
        moved = {}
        for kind in changed:
            seen = [x[kind] for x in self._counts]
            is_iteration = takes_other_iterations and counts[kind] and usual[kind]
            limit = max(RANGES * (max(seen) - min(seen)), 1 if is_iteration else 0)
            if (distance := abs(counts[kind] - median(seen))) > limit:
                moved[kind] = distance / limit if limit else math.inf
        return moved

    def _on_lines(self, moved: dict[Kind, float], text: Text, kinds: list[Kind]) -> Difference:
        counts, usual = Counter(kinds), self._counts[0]
        new = [kinds.index(kind) for kind in moved if not usual[kind]][:1]
        lost = [self._pattern_kinds.index(kind) for kind in moved if not counts[kind]][:1]
        if new or lost:
            line = text[new[0]].excerpt() if new else _NO_LINE
            native_line = self._native_line(lost[0]).excerpt() if lost else _NO_LINE
            return Difference(math.inf, line, native_line)
        kind = max(moved, key=moved.__getitem__)
        last = text[len(kinds) - 1 - kinds[::-1].index(kind)]
        line = f"{counted(counts[kind], 'line')} like: {last.excerpt()}"
        return Difference(moved[kind], line, counted(usual[kind], "such line"))


def _converges(lines: Text) -> bool:
    """Say whether some column of these lines falls to nearly zero, or settles."""
    columns = zip(*(line.values for line in lines), strict=True)
    return len(lines) > 1 and any(
        abs(x[-1]) < _CONVERGED * abs(x[0]) or abs(x[-1] - x[-2]) < _CONVERGED * abs(x[1] - x[0])
        for x in columns
    )
