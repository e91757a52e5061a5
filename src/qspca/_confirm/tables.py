"""The tables of a `Confirmation`."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import false_discovery_control

from qspca._arrays import Floats, Indices
from qspca._confirm.scales import alphas, heterotrait_monotrait
from qspca._confirm.second_factor import are_one_factor
from qspca._covariance import Prepared
from qspca._factor_model import GivenGroup
from qspca._factor_model.invariance import FIGURES, LEVELS, Invariance
from qspca._factor_model.measurement import Measured

CROSS_LOADING, CORRELATED_ERRORS = "cross_loading", "correlated_errors"


@dataclass(frozen=True, eq=False)
class Tables:
    """Of one set of rows."""

    #: The groups' labels, and the name of each column.
    index: pd.Index
    names: np.ndarray
    prepared: Prepared
    groups: Sequence[GivenGroup]
    measured: Measured

    def of_members(self) -> dict[str, Any]:
        """As the fields of a `Confirmation`."""
        found = self.measured.measurement
        variables = pd.Index(self.names[found.variable], name="variable")
        figures = {"loading": found.loading, "low": found.low, "high": found.high}
        communalities = pd.Series(found.communality, variables, name="communality")
        pairs, of_pairs = found.correlated_errors
        errors = {"first": self.names[pairs[:, 0]], "second": self.names[pairs[:, 1]]}
        return {
            "loadings": pd.DataFrame({"factor": self.index[found.factor], "variable": variables} | figures),
            "communalities": communalities.groupby(level=0, sort=False).max(),
            "correlated_errors": pd.DataFrame(
                errors | dict(zip(("correlation", "low", "high"), of_pairs.T, strict=True))
            ),
            "misfit": self._misfit(),
        }

    def of_pairs(self) -> dict[str, pd.DataFrame]:
        """The fields of a `Confirmation` that are factor by factor."""
        (found, chosen, fitted), r = self.measured, len(self.index)
        ratios = np.broadcast_to(np.nan, (r, r))
        if fitted and (known := heterotrait_monotrait(fitted.members, fitted.estimates.pattern)) is not None:
            ratios = np.array(ratios)
            ratios[np.ix_(chosen, chosen)] = known
        low, high = found.correlation_interval
        matrices = {
            "correlations": found.correlations,
            "correlations_low": low,
            "correlations_high": high,
            "htmt": ratios,
        }
        return {name: pd.DataFrame(each, self.index, self.index, copy=False) for name, each in matrices.items()}

    def of_factors(self, given_sizes: Sequence[int], verdicts: dict[str, Any]) -> pd.DataFrame:
        found, chosen, fitted = self.measured
        sizes, r = np.bincount(found.factor, minlength=len(self.index)), len(self.index)
        alpha, one_factor = np.full(r, np.nan), pd.array([None] * r, dtype="boolean")
        if fitted is not None:
            freedom = self.prepared.variable_freedom[fitted.members.columns]
            alpha[chosen] = alphas(self.prepared, fitted.members, fitted.estimates.pattern, self._signs(chosen))
            one_factor[chosen] = are_one_factor(fitted, freedom)
        low, high = found.reliability_interval
        columns = {"size": sizes, "given_size": given_sizes, "reliability": found.reliability} | verdicts
        columns |= {"one_factor": one_factor, "reliability_low": low, "reliability_high": high, "alpha": alpha}
        columns["ave"] = np.bincount(found.factor, found.loading**2, r) / np.where(sizes > 0, sizes, np.nan)
        return pd.DataFrame(columns, self.index)

    def of_invariance(self, invariance: Invariance, conditions: Sequence[str]) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The three fits, and the factors' means."""
        fits = pd.DataFrame(invariance.figures, pd.Index(list(LEVELS), name="level"), list(FIGURES)).astype({"df": int})
        factors = self.index[self.measured.groups]
        keys = {"factor": factors.repeat(len(conditions)), "condition": list(conditions) * len(factors)}
        figures = zip(("mean", "low", "high", "p_value"), invariance.means, strict=True)
        return fits, pd.DataFrame(keys | {name: each.T.ravel() for name, each in figures})

    def _signs(self, chosen: Indices) -> Floats:
        """Those that were given, or else the loadings'."""
        if given := [signs for k in chosen if (signs := self.groups[k].signs) is not None]:
            return np.concatenate(given)
        found = self.measured.measurement
        return np.where(found.loading[np.isin(found.factor, chosen)] < 0, -1.0, 1.0)

    def _misfit(self) -> pd.DataFrame:
        is_loading, first, second, index, change = self.measured.measurement.misfits
        labels = np.array(self.index, dtype=object)
        columns = {
            "kind": np.where(is_loading, CROSS_LOADING, CORRELATED_ERRORS).astype(object),
            "first": np.where(is_loading, labels[first * is_loading], self.names[first * ~is_loading]),
            "second": self.names[second],
        }
        return pd.DataFrame(columns | {"modification_index": index, "expected_change": change})


def decisions(p_values: Floats, fdr: float, title: str) -> dict[str, Any]:
    """The p-values, their adjustment by Benjamini and Hochberg's method, and which pass."""
    adjusted, is_tested = p_values.copy(), ~np.isnan(p_values)
    if is_tested.any():
        adjusted[is_tested] = false_discovery_control(p_values[is_tested])
    passes = pd.arrays.BooleanArray(adjusted <= fdr, ~is_tested)
    return {"p_value": p_values, "adjusted_p_value": adjusted, title: passes}
