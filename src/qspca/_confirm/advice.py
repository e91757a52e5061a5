"""The notes of a confirmation that go beyond the faults of its factor model."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from scipy.special import ndtri

from qspca._arrays import Indices, Mask
from qspca._confirm.holding import Verdicts
from qspca._confirm.scales import has_ratios
from qspca._covariance import Prepared
from qspca._errors import Note, as_note, listing
from qspca._factor_model import GivenGroup, Measurement
from qspca._factor_model.estimates import names_of
from qspca._factor_model.faults import named, poor_indices
from qspca._factor_model.fitting import Fitted
from qspca._factor_model.invariance import Invariance
from qspca._factor_model.members import MOST_STORED
from qspca._table import Data

# Gaps that follow another member less closely than this change a correlation by under 0.01. The note may be given by
# chance in one table of a hundred, and fewer gaps than this say nothing.
_LEAST_DEPENDENCE, _FALSE_ALARM, _FEWEST_GAPS = 0.1, 0.01, 10
# A constraint is in doubt if it is rejected and also costs more of the CFI than this (Cheung and Rensvold 2002).
_SIGNIFICANT, _MOST_CFI_LOST = 0.05, 0.01
# One member that differs also raises the indices of the others in its scale, though by far less.
_MOST_NAMED, _SHARE_OF_THE_WORST = 3, 0.5


def on_fit(measurement: Measurement) -> Iterator[Note]:
    if not (indices := ", ".join(poor_indices(measurement.fit))):
        return
    if any(as_note(each).kind == "few_rows" for each in measurement.reasons):
        yield Note("poor_fit", f"The model fits poorly ({indices}), though too few rows may be the only cause.")
    elif len(measurement.misfits.first):
        cure = "misfit shows where, and a key in lavaan's syntax can free a loading or let two errors correlate."
        yield Note("poor_fit", f"The model fits poorly ({indices})", cure, is_serious=True)
    else:
        yield Note("poor_fit", f"The model fits poorly ({indices})", "confirm fewer groups to see where.", True)


def on_ratios(fitted: Fitted) -> Iterator[Note]:
    if fitted.estimates.pattern.shape[1] > 1 and not has_ratios(fitted.estimates.pattern):
        yield Note("left_out", "HTMT is left out, since there are too many groups or members.")


def on_second_factors(groups: Sequence[GivenGroup], is_one_factor: pd.Series) -> Iterator[Note]:
    if len(split := np.flatnonzero(~is_one_factor.fillna(True))):
        message = f"The members of {names_of(groups, split)} measure more than one thing, which their sum would mix"
        yield Note("second_factor", message, "SparseFactors (qspca factors) shows how they split.", True)


def on_signs(groups: Sequence[GivenGroup], measurement: Measurement, data: Data) -> Iterator[Note]:
    """For a key that gives signs."""
    if not (given := [group.signs for group in groups if group.signs is not None]):
        return
    is_opposed = np.where(np.concatenate(given) > 0, measurement.high < 0, measurement.low > 0)
    if is_opposed.any():
        yield Note(
            "opposed_signs",
            f"The loading of {named(data, np.unique(measurement.variable[is_opposed]))} is opposed to its sign in "
            "the key, which counts against the group",
            "check the key, and whether reversed items were already turned round in the table.",
            is_serious=True,
        )


def on_gaps(fitted: Fitted, data: Data) -> Iterator[Note]:
    """Whether having a member's cell goes with the value of another member."""
    rows, columns = fitted.members.rows, fitted.members.columns
    if rows is None or not rows.has_gaps or fitted.is_full_information or len(columns) > MOST_STORED:
        return
    is_seen, values = ~np.isnan(rows.cells), rows.standardised()
    weighted = ~is_seen * rows.shares[:, None]
    # For the gaps of each member (a row), among the rows that have another (a column).
    shares = weighted.T @ is_seen / rows.seen_shares
    counts = rows.seen_shares * rows.worth.kish_rows * rows.worth.n_units / len(rows)
    is_tested = np.minimum(shares, 1 - shares) * counts >= _FEWEST_GAPS
    spread = np.sqrt(np.where(is_tested, shares * (1 - shares), np.inf))
    dependence = np.abs(weighted.T @ values) / rows.seen_shares / spread
    is_clear = dependence * np.sqrt(counts) > -ndtri(_FALSE_ALARM / 2 / max(is_tested.sum(), 1))
    if (clear := dependence * is_clear).max() >= _LEAST_DEPENDENCE:
        gapped, other = (named(data, columns[[j]]) for j in np.unravel_index(clear.argmax(), clear.shape))
        yield Note(
            "dependent_gaps",
            f"Whether {gapped} is missing depends on {other}, and such gaps bias pairwise correlations",
            f"use missing='ml' (--missing ml){', without ordinal' * bool(fitted.members.is_ordinal.any())}.",
            is_serious=True,
        )


def on_verdicts(groups: Sequence[GivenGroup], verdicts: Verdicts, prepared: Prepared) -> Iterator[Note]:
    if verdicts.n_rows < (n := prepared.covariance.n_samples):
        yield Note("sampled_rows", f"The verdicts are from a sample of {verdicts.n_rows:,} of the {n:,} rows.")
    if len(untested := np.flatnonzero(np.isnan(verdicts.p_values))):
        message = f"There is no verdict on {names_of(groups, untested)}, of which fewer than two members were found."
        yield Note("no_verdict", message)
    if len(verdicts.derived):
        columns = named(prepared.data, verdicts.derived)
        yield Note("derived_columns", f"Totals and copies of members take no part in the verdicts: {columns}.")
    if len(alone := np.flatnonzero(verdicts.lacks_comparison)):
        yield Note(
            "no_comparison",
            f"The table has too few other variables to compare {names_of(groups, alone)} with, so the verdict says "
            "only whether the members correlate at all.",
        )


def on_shifted_items(groups: Sequence[GivenGroup], is_in_doubt: Mask) -> Iterator[Note]:
    shifted: Indices = np.flatnonzero(is_in_doubt)
    if len(shifted):
        yield Note(
            "shifted_items",
            f"The items of {names_of(groups, shifted)} are higher in one condition than in another, and items near a "
            "floor or a ceiling correlate less, which may be all that differs",
            "use ordinal (--ordinal) to compare the traits behind them.",
            is_serious=True,
        )


def on_invariance(table: pd.DataFrame, invariance: Invariance, data: Data, columns: Indices) -> Iterator[Note]:
    """`columns` are those of the members."""
    if unsettled := invariance.unsettled:
        yield Note("no_convergence", f"The {listing(unsettled)} model did not converge, so its figures are rough.")
    is_rejected = (table.p_value < _SIGNIFICANT) & ~(table.cfi.diff() >= -_MOST_CFI_LOST)
    if is_rejected.any():
        level, what = ("metric", "loadings") if is_rejected["metric"] else ("scalar", "intercepts")
        indices = invariance.indices[level]
        worst = np.argsort(-indices)[: min(_MOST_NAMED, np.sum(indices >= _SHARE_OF_THE_WORST * indices.max()))]
        yield Note(
            "not_invariant",
            f"There is no {level} invariance: the {what} differ between the conditions, most of all for "
            f"{named(data, columns[worst])}, so the factors' means cannot be compared as they stand",
            "leave the first of these out, and compare again.",
            is_serious=True,
        )
