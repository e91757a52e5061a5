"""A fit with all that was worked out about it."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from qspca._arrays import Floats
from qspca._covariance import Covariance, Prepared
from qspca._errors import Note, serious_first
from qspca._factor_model import Measurement
from qspca._factors.rows import sampled
from qspca._meaning import associate, enrich
from qspca._meaning.enrichment import DEFAULT_FDR
from qspca._meaning.sets import Sets
from qspca._model import SparseEstimator, SparseFactors
from qspca._model.summary import component_flags
from qspca._ranking import strongest_first
from qspca._report.checks import Checks
from qspca._report.component import BroadFactor, Component, Variable
from qspca._report.context import Reproduced, reproduced_variance
from qspca._report.measured import Standardised, known, measured, standardised_members
from qspca._report.order import reading_order
from qspca._report.rows import ScoredRows
from qspca._report.tree import Branch, levels_of
from qspca._runtime.runner import Runner
from qspca._spectrum.background import without_directions

# Every variable has a loading on a broad factor. This many are enough to tell what it is; the CSV file has them all.
_BROAD_VARIABLES = 20
# A share of the variance that is rounding error.
_NOTHING = 1e-9


def noun_for(model: SparseEstimator) -> str:
    """What the model's components are called."""
    return "factor" if isinstance(model, SparseFactors) else "component"


@dataclass(frozen=True, eq=False)
class Analysis:
    """All that the terminal, the JSON, the CSV files and the page are made from."""

    source: str
    #: Those that could change the answer come first.
    notes: list[Note]
    model: SparseEstimator
    #: With any background set aside.
    covariance: Covariance
    reproduced: Reproduced
    checks: Checks
    #: None for a covariance matrix, and where nothing needs the scores.
    rows: ScoredRows | None
    #: Of every variable with every score. None where nothing needs them.
    correlations: Floats | None
    #: None without sets, and without labels.
    enrichment: pd.DataFrame | None
    associations: pd.DataFrame | None
    #: Those of the `notes` that say the rows are not independent, to be shown beside each verdict.
    row_notes: tuple[str, ...]
    #: The factor model of the groups. None for sparse PCA, and without factors.
    measurement: Measurement | None
    #: As `associations`, for the broad factors.
    background_associations: pd.DataFrame | None

    @property
    def noun(self) -> str:
        """``component`` or ``factor``."""
        return noun_for(self.model)

    @property
    def is_factors(self) -> bool:
        """Whether the model is a `SparseFactors`."""
        return isinstance(self.model, SparseFactors)

    @property
    def has_network(self) -> bool:
        """Sparse PCA has none, and neither has a model that was saved before the network was kept."""
        return isinstance(self.model, SparseFactors) and self.model._edges is not None

    @property
    def has_yea_saying(self) -> bool:
        """Whether the one broad factor is a questionnaire's yea-saying."""
        return any(note.kind == "yea_saying" for note in self.notes)

    @cached_property
    def names(self) -> list[str]:
        """The variables' names."""
        return self.model._variable_names()

    @cached_property
    def components(self) -> list[Component]:
        """Each component, described."""
        model, count = self.model, self.model.n_components_
        reproducibility = getattr(model, "reproducibility_", np.full(count, np.nan))
        few_rows = getattr(model, "few_rows_", np.zeros(count, dtype=bool))
        sets, labels = _by_component(self.enrichment, count), _by_component(self.associations, count)
        reliability, standardised = np.full(count, np.nan), [list[Standardised]() for _ in range(count)]
        if self.measurement is not None:
            reliability = self.measurement.reliability
            standardised = standardised_members(self.measurement, model.components_)
        flags = component_flags(model)
        added = np.where(model.explained_variance_ratio_ > _NOTHING, model.explained_variance_ratio_, 0.0)
        return [
            Component(
                noun=self.noun,
                number=i + 1,
                names=[self.names[j] for j in order],
                loadings=model.components_[i, order].tolist(),
                variance_ratio=float(added[i]),
                reproduced_ratio=float(self.reproduced.alone[i]),
                reproducibility=known(reproducibility[i]),
                few_rows=bool(few_rows[i]),
                dense=bool(model.dense_[i]),
                flags=flags[i],
                sets=sets[i],
                labels=labels[i],
                reliability=known(reliability[i]),
                standardised=standardised[i],
            )
            for i, order in enumerate(map(strongest_first, model.components_))
        ]

    @cached_property
    def overview(self) -> list[Component]:
        """The components in the order in which they are shown. Those of sparse PCA each build on the last."""
        return reading_order(self.components) if self.is_factors else self.components

    @property
    def n_adding_variance(self) -> int:
        """How many scores are not combinations of those before them. Few rows leave room for only so many."""
        return sum(each.variance_ratio > 0 for each in self.components)

    @cached_property
    def levels(self) -> list[list[Branch]]:
        """The tree of groups, from coarse to fine. Empty for sparse PCA."""
        return levels_of(self.model, self.names) if isinstance(self.model, SparseFactors) else []

    @cached_property
    def background(self) -> list[BroadFactor]:
        """Each broad factor that was set aside, described."""
        labels = _by_component(self.background_associations, self.model.n_background_)
        factors = []
        for i, loadings in enumerate(self.model.background_):
            leading = strongest_first(loadings)[:_BROAD_VARIABLES]
            factors.append(
                BroadFactor(
                    number=i + 1,
                    names=[self.names[j] for j in leading],
                    loadings=loadings[leading].tolist(),
                    variance_ratio=float(self.reproduced.by_broad_factor[i]),
                    labels=labels[i],
                    share_of_one_sign=float(max(np.sum(loadings > 0), np.sum(loadings < 0)) / np.sum(loadings != 0)),
                )
            )
        return factors

    def variables(self, position: int, most: int) -> list[Variable]:
        """The strongest variables of one component, with the results of the checks."""
        loadings = self.model.components_[position]
        return [
            Variable(self.names[j], float(loadings[j]), self.checks.cells(position, j))
            for j in strongest_first(loadings)[:most]
        ]

    def followers(self) -> dict[str, list[Any]]:
        """For each label that was tested, the associations of the components that follow it, strongest first."""
        if self.associations is None or self.rows is None:
            return {}
        table = self.associations.sort_values("r_squared", ascending=False, kind="stable")
        return {
            name: list(table[(table.label == name) & table.follows].itertuples(index=False))
            for name in self.rows.labels
            if (table.label == name).any()
        }

    def background_followers(self, label: str) -> list[Any]:
        """The associations of the broad factors that follow a label."""
        return [row for each in self.background for row in each.followed if row.label == label]

    def weak_followers(self, label: str) -> list[Any]:
        """The associations with a label that are significant, but too slight to count as following it."""
        slight = (row for each in self.components for row in each.labels if row.label == label and not row.follows)
        return sorted((row for row in slight if row.adjusted_p_value <= DEFAULT_FDR), key=lambda row: -row.r_squared)


def analyse(
    model: SparseEstimator,
    prepared: Prepared,
    *,
    source: str,
    notes: Iterable[str],
    rows: ScoredRows | None,
    correlations: Floats | None,
    sets: Sets | None,
    checks: Checks,
) -> Analysis:
    """Set a fitted model beside PCA, the rows' labels and the user's sets. `prepared` has its background in."""
    with Runner(model.n_jobs) as runner:
        sample = prepared if prepared.covariance.is_stored else sampled(prepared, runner)
        for_pca = None if sample is None or sample is prepared else sample.for_regression
        # Pairwise covariances need not be semi-definite, and a regression on them could reproduce over 100%.
        reproduced = reproduced_variance(prepared.for_regression, model.components_, model.background_, for_pca)
        searched = without_directions(prepared, model.background_)
        has_factors = isinstance(model, SparseFactors) and model.n_components_ > 0
        measurement = measured(prepared, model.components_) if has_factors else None
    associations = background_associations = None
    if rows is not None and rows.labels.shape[1]:
        worth = prepared.worth_of_every_row()
        associations = associate(rows.scores, rows.labels, worth)
        if rows.background is not None:
            background_associations = associate(rows.background, rows.labels, worth)
    return Analysis(
        source=source,
        notes=serious_first(notes),
        model=model,
        covariance=searched.covariance,
        reproduced=reproduced,
        checks=checks,
        rows=rows,
        correlations=correlations,
        enrichment=None if sets is None else enrich(model, sets),
        associations=associations,
        row_notes=prepared.row_notes,
        measurement=measurement,
        background_associations=background_associations,
    )


def _by_component(table: pd.DataFrame | None, count: int) -> list[list[Any]]:
    """The table's rows as named tuples, in a list for each component."""
    rows: list[list[Any]] = [[] for _ in range(count)]
    for row in () if table is None else table.itertuples(index=False):
        rows[row.component].append(row)
    return rows
