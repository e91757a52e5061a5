"""How well the model reproduces the correlations, by the indices that journals ask for."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import chdtrc, chndtr

from qspca._arrays import Floats
from qspca._factor_model.members import LEAST_SUBJECTS, MOST_STORED, MemberData
from qspca._factor_model.model import FactorModel
from qspca._factor_model.solution import Chance, TableSolution

# A smaller eigenvalue is rounding error; or, among correlations estimated pair by pair, one that was negative.
_SINGULAR, _SINGULAR_PAIRWISE = 1e-10, 2e-4
# RMSEA's interval is one of 90% by custom (Browne and Cudeck 1992).
_RMSEA_TAIL = 0.05
# Beyond this, the noncentral chi-square is normal to four digits, and its series is slow.
_NEARLY_NORMAL, _NORMAL_QUANTILE = 1e6, 1.6449


class Discrepancy(NamedTuple):
    """The chi-square over the number of rows, of a model and of independent members."""

    of_model: float
    of_independence: float
    df: int
    n_pairs: int
    n_rows: float
    n_conditions: int = 1

    @classmethod
    def of_solution(cls, solution: TableSolution) -> "Discrepancy":
        m, count = solution.parameters.shape[0], len(solution.samples)
        figures = solution.discrepancy, solution.independence_discrepancy
        return cls(*figures, solution.df, count * m * (m - 1) // 2, solution.n_rows, count)

    @classmethod
    def of(cls, members: MemberData, model: FactorModel) -> "Discrepancy":
        observed, implied, (m, r) = members.correlations.dense(), model.implied(), model.pattern.shape
        n_pairs, of_independence = m * (m - 1) // 2, -np.linalg.slogdet(observed)[1]
        of_model = np.linalg.slogdet(implied)[1] + np.trace(np.linalg.solve(implied, observed)) + of_independence - m
        df = n_pairs - len(model.loadings) - r * (r - 1) // 2
        return cls(max(of_model, 0.0), of_independence, df, n_pairs, members.freedom + 1)


def why_no_fit(members: MemberData) -> str | None:
    """The reason why a joint model has no fit indices, if there is one."""
    m = members.correlations.n_features
    if members.has_too_few_subjects:
        return f"there are fewer than {LEAST_SUBJECTS} subjects"
    if m > members.freedom:
        return f"they need more rows than the {m:,} members"
    if m > MOST_STORED:
        return f"they need the whole correlation matrix, which is not formed for over {MOST_STORED:,} members"
    smallest = np.linalg.eigvalsh(members.correlations.dense())[0]
    if members.has_gaps or members.is_ordinal.any():
        is_singular = smallest < _SINGULAR_PAIRWISE
        return "the correlations, estimated pair by pair, contradict one another" if is_singular else None
    return "some members are exact combinations of others" if smallest < _SINGULAR else None


def fit_indices(found: Discrepancy, chance: Chance | None, is_textbook: bool) -> dict[str, float]:
    """Those that exist: a model without degrees of freedom fits any data, and has only its chi-square.

    Each index compares the discrepancy with what chance gives. The textbook takes that for df / n, as in normal,
    independent and equal rows. `chance` gives the scaled chi-square of Satorra and Bentler (1994) and the p-value, and
    unless `is_textbook` every index, which then estimates its value in the population (Savalei 2018).
    """
    misfit, df, n = found.of_model, found.df, found.n_rows
    if df == 0:
        return {"chi_square": float(n * misfit), "df": 0}
    expected = Chance(df / n, found.n_pairs / n) if is_textbook or chance is None else chance
    excess, independence_excess = misfit - expected.of_model, found.of_independence - expected.of_independence
    chi_square = df * misfit / expected.of_model
    indices = {"chi_square": chi_square, "df": df}
    if chance is not None:
        indices["scaled_chi_square"] = df * misfit / chance.of_model
    indices["p_value"] = chdtrc(df, indices.get("scaled_chi_square", chi_square))
    if independence_excess > 0:  # otherwise there is nothing for a model to improve on
        indices["cfi"] = 1 - max(excess, 0) / max(excess, independence_excess)
        indices["tli"] = 1 - (excess / df) / (independence_excess / found.n_pairs)
    noncentralities = {
        "rmsea": max(chi_square - df, 0),
        "rmsea_low": _noncentrality(chi_square, df, is_upper=False),
        "rmsea_high": _noncentrality(chi_square, df, is_upper=True),
    }
    indices |= {
        name: np.sqrt(found.n_conditions * each * expected.of_model) / df for name, each in noncentralities.items()
    }
    return {name: value if name == "df" else float(value) for name, value in indices.items()}


def factorability(members: MemberData, chance: Chance | None) -> dict[str, float]:
    """Kaiser, Meyer and Olkin's measure, and Bartlett's (1950) test that the members do not correlate at all.

    The test is scaled by `chance`, if that is given.
    """
    observed, n = members.correlations.dense(), members.freedom + 1
    inverse, m = np.linalg.inv(observed), len(observed)
    squares, n_pairs = np.sum(observed**2) - m, m * (m - 1) // 2
    partial_squares = np.sum(inverse**2 / np.outer(inverse.diagonal(), inverse.diagonal())) - m
    by_chance = n_pairs / n if chance is None else chance.of_independence
    chi_square = max(-np.linalg.slogdet(observed)[1] * n_pairs / by_chance * (1 - (2 * m + 11) / (6 * n)), 0.0)
    return {
        "kmo": float(squares / (squares + partial_squares)) if squares > 0 else 0.5,
        "bartlett_chi_square": float(chi_square),
        "bartlett_df": n_pairs,
        "bartlett_p_value": float(chdtrc(n_pairs, chi_square)),
    }


def srmr(observed: Floats, implied: Floats, mean_residuals: Floats | None = None) -> float:
    """The root mean square of the standardised residuals. As in lavaan, means count where they are fitted."""
    deviations = np.sqrt(observed.diagonal())
    residuals = ((observed - implied) / np.outer(deviations, deviations))[np.tril_indices(len(observed))]
    if mean_residuals is not None:
        residuals = np.append(residuals, mean_residuals / deviations)
    return float(np.sqrt(np.mean(residuals**2)))


def _noncentrality(chi_square: float, df: int, is_upper: bool) -> float:
    """The one at which this chi-square is at the edge of the usual."""
    if chi_square > _NEARLY_NORMAL:
        return max(chi_square - df + (2 * is_upper - 1) * _NORMAL_QUANTILE * np.sqrt(4 * chi_square - 2 * df), 0.0)
    below = _RMSEA_TAIL if is_upper else 1 - _RMSEA_TAIL
    if chndtr(chi_square, df, 0.0) <= below:
        return 0.0
    return float(brentq(lambda each: chndtr(chi_square, df, each) - below, 0.0, (np.sqrt(chi_square) + 3) ** 2))
