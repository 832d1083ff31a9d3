"""Tables of numbers that may stand for another matrix: bare coordinates, or sizes on top."""

import numpy as np

from sgemmcube._files.values.numbers import Matrix


def note_lookalikes(table: Matrix, notes: list[str]) -> None:
    """Add a note if the table looks like coordinates, or its first row like a line of sizes."""
    if _has_coordinates(table):
        notes.append(
            "read a table, though it looks like coordinates of a sparse matrix; "
            "for that, give it a Matrix Market banner and line of sizes"
        )
    elif _has_size_line(table):
        notes.append(
            "kept the first row as data, though it looks like a size line; "
            "if it is one, start it with #"
        )


def _are_indices(values: Matrix) -> bool:
    return bool((np.isfinite(values) & (values >= 0) & (values == np.trunc(values))).all())


def _has_coordinates(table: Matrix) -> bool:
    if table.shape[1] not in (2, 3) or len(table) < 2 or not _are_indices(table[:, :2]):
        return False
    counted = table.shape[1] == 3 and table[0, 2] == len(table) - 1
    if counted and (table[1:, :2] <= table[0, :2]).all():  # rows, columns and entries
        return True
    places, values = table[:, :2], table[:, 2:]
    if not _are_indices(np.abs(values)):  # fractions beside two columns of indices
        return True
    # Triplets may repeat some places, but a table of a few small integers repeats most.
    repeats = len(places) - len(np.unique(places, axis=0))
    if repeats > values.size // 2:
        return False
    # Most small tables of integers have distinct pairs too. So integer values pass for entries only
    # if none is zero, and the indices recur or lie on the diagonal.
    recur = all(len(np.unique(indices)) < len(indices) for indices in places.T)
    diagonal = values.size > 2 and bool((places[:, 0] == places[:, 1]).all())
    return (recur or diagonal) and bool(values.all())


def _has_size_line(table: Matrix) -> bool:
    below, width = len(table) - 1, table.shape[1]
    if width > 1:
        return np.array_equal(table[0], [below, 2])
    if below < 2 or not _are_indices(table[0]):
        return False
    first, second = table[:2, 0].tolist()
    return below in (first, first**2) or (below > 2 and first * second == below - 1)
