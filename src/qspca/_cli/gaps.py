"""What the commands do about missing cells when ``--missing`` is not given."""

from typing import NamedTuple

import numpy as np

from qspca._errors import InputError, Note, listing
from qspca._pipeline import checked_input
from qspca._preprocessing import Preprocessing
from qspca._preprocessing.chunks import count_by_column, stored
from qspca._table import Chunks, Table
from qspca._text import counted

# With more of its cells missing, how a table came by its gaps matters too much for a default to decide.
_MODEST_SHARE = 1 / 3
# Pairwise correlations take several d x d matrices: about 200 MB at this width.
_WIDEST_PAIRWISE = 2000


class Gaps(NamedTuple):
    """The `missing` option that suits a table, and the note that says so."""

    missing: str
    note: Note


def modest_gaps(table: Table | Chunks, preprocessing: Preprocessing, members_only: bool = False) -> Gaps | None:
    """None if no cell is missing; a refusal if many are. A column that is wholly empty is left out, and not counted.

    With `members_only`, just the members of some groups need correlations, and these are pairwise at any width.
    """
    data = checked_input(table, preprocessing)
    if not (data.has_rows or data.is_stream):
        return None
    n, absent = 0, np.zeros(data.n_features, dtype=np.int64)
    for piece in data.pieces(keep_sparse=True):
        n += piece.values.shape[0]
        absent += count_by_column(piece.values, np.isnan(stored(piece.values)))
    if not absent.any():
        return None
    in_use = absent < n
    if not (count := int(absent[in_use].sum())):
        return Gaps("mean", Note("missing_cells", "The only missing cells are in columns that are wholly empty."))
    share = count / (n * in_use.sum())
    found = f"{counted(count, 'cell')} ({100 * share:.2g}%) {'is' if count == 1 else 'are'} missing"
    if share > _MODEST_SHARE:
        other = "" if members_only else ", or --missing mean, which fills in each column's mean"
        raise InputError(
            f"{found}, which is too many to pass over unasked. To go on, give --missing pairwise, which takes each "
            f"correlation from the rows that have both variables{other}."
        )
    if data.n_features <= _WIDEST_PAIRWISE or preprocessing.ordinal or members_only:
        missing, how = "pairwise", "each correlation is taken from the rows that have both variables"
    else:
        missing, how = "mean", "each is filled in with its column's mean, which weakens correlations somewhat"
    message = f"{found}, so {how} (--missing {missing})."
    if len(sparse := np.flatnonzero(in_use & (2 * absent > n))):
        names = listing([repr((data.names or table.columns)[j]) for j in sparse])
        message += f" Over half of the cells are missing in {names}, so what is found for those rests on few rows."
    return Gaps(missing, Note("missing_cells", message, "Use --missing error to stop instead.", len(sparse) > 0))
