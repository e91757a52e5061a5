"""What `confirm` returns."""

from dataclasses import dataclass, field

import pandas as pd

from qspca._confirm.display import as_html, as_text


@dataclass(frozen=True, eq=False, repr=False)
class Confirmation:
    """The outcome of `confirm`. A figure that is left out is NaN, and `notes` gives the reason.

    Attributes
    ----------
    loadings : DataFrame
        A row for each member that was found: ``factor``, ``variable``, the standardised ``loading``, and its 95%
        interval from ``low`` to ``high``.
    factors : DataFrame
        A row for each group, by its name or a model's number from 0: its ``size`` here and its ``given_size``; the
        ``p_value`` and ``adjusted_p_value`` of its test, whether it ``holds``, and whether it is ``one_factor``, which
        are NA where there is no verdict; its ``reliability`` (omega) with a 95% interval from ``reliability_low`` to
        ``reliability_high``; Cronbach's ``alpha``; and ``ave``, the average variance extracted.
    correlations, correlations_low, correlations_high : DataFrame
        Factor by factor: the correlations, and the ends of their 95% intervals.
    htmt : DataFrame
        Factor by factor: the heterotrait-monotrait ratio.
    communalities : Series
        For each member, the share of its variance that the factors explain.
    fit : dict
        As far as the table can bear them: ``chi_square``, ``df``, ``scaled_chi_square`` and its ``p_value``; ``cfi``,
        ``tli``, ``srmr``, and ``rmsea`` with a 90% interval from ``rmsea_low`` to ``rmsea_high``; ``kmo``; and
        ``bartlett_chi_square``, ``bartlett_df`` and ``bartlett_p_value``.
    misfit : DataFrame
        What the model lacks, worst first. The ``kind`` is ``"cross_loading"``, of the variable ``second`` on the factor
        ``first``, or ``"correlated_errors"`` of two variables. The ``modification_index`` is the expected fall of the
        chi-square, and ``expected_change`` the standardised loading or the errors' correlation.
    correlated_errors : DataFrame
        A row for each pair that the key set free: ``first``, ``second``, ``correlation``, ``low`` and ``high``.
    lavaan : str
        The model in lavaan's syntax, which `confirm` also reads.
    n_samples : int
    notes : tuple of str
        What was left out and why, every fault of the model, and its worst misfits in words.
    conditions : dict
        With `by`, a `Confirmation` for the rows of each condition.
    differences : DataFrame or None
        With `by`, a row for each group: its members' ``mean_correlation_NAME`` in each condition, the ``p_value`` and
        ``adjusted_p_value`` of the difference, and whether it ``differs``.
    invariance : DataFrame or None
        With `by`, the rows ``configural``, ``metric`` and ``scalar``: ``chi_square``, ``df``, ``cfi``, ``rmsea``, and
        the ``p_value`` against the row before.
    means : DataFrame or None
        With `by`, a row for each ``factor`` and ``condition``: the factor's ``mean`` under scalar invariance, ``low``,
        ``high`` and ``p_value``. The first condition has mean 0 and standard deviation 1.
    """

    loadings: pd.DataFrame
    factors: pd.DataFrame
    correlations: pd.DataFrame
    communalities: pd.Series
    fit: dict[str, float]
    n_samples: int
    notes: tuple[str, ...] = ()
    conditions: dict[str, "Confirmation"] = field(default_factory=dict)
    differences: pd.DataFrame | None = None
    correlations_low: pd.DataFrame = field(kw_only=True)
    correlations_high: pd.DataFrame = field(kw_only=True)
    htmt: pd.DataFrame = field(kw_only=True)
    misfit: pd.DataFrame = field(kw_only=True)
    correlated_errors: pd.DataFrame = field(kw_only=True)
    lavaan: str = field(kw_only=True)
    invariance: pd.DataFrame | None = field(default=None, kw_only=True)
    means: pd.DataFrame | None = field(default=None, kw_only=True)

    def __repr__(self) -> str:
        return as_text(self)

    def _repr_html_(self) -> str:
        return as_html(self)
