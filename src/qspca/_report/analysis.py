"""A fit with all that was worked out about it, and its plain-language reading."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from qspca._arrays import Floats
from qspca._certify import Certificate
from qspca._components.path import SparsityPath
from qspca._covariance import Covariance
from qspca._errors import listing
from qspca._inference.detection import Detection
from qspca._inference.selection import Selection
from qspca._inference.stability import Stability
from qspca._model import SparsePCA
from qspca._ranking import strongest_first
from qspca._table import Chunks, Table
from qspca._text import counted, percent

_RELIABLE = 0.8


class Scores(NamedTuple):
    values: Floats
    samples: list[str] | None
    labels: list[str] | None


class Variable(NamedTuple):
    name: str
    loading: float
    #: The results of the checks, as text, under `Analysis.check_titles`.
    checks: list[str]


def scores_of(model: SparsePCA, table: Table | Chunks) -> Scores:
    """With the rows' names and labels, in one pass."""
    parts, index, labels = [], list[str](), list[str]()
    for part in [table] if isinstance(table, Table) else table:
        parts.append(model.transform(part))
        index.extend(part.index or ())
        labels.extend(() if part.labels is None else map(str, part.labels))
    return Scores(np.concatenate(parts), index or None, labels or None)


@dataclass
class Analysis:
    source: str
    names: Sequence[str]
    notes: list[str]
    model: SparsePCA
    covariance: Covariance
    scores: Scores | None = None
    path: SparsityPath | None = None
    test: Detection | None = None
    null: str = "permutation"
    stability: Stability | None = None
    certificate: Certificate | None = None
    fdr: float | None = None
    selections: list[Selection] = field(default_factory=list)

    def variables(self, component: int) -> list[Variable]:
        loadings = self.model.components_[component]
        return [
            Variable(self.names[j], float(loadings[j]), self._checks(component, j)) for j in strongest_first(loadings)
        ]

    def check_titles(self) -> list[str]:
        return ["Returns"] * (self.stability is not None) + ["Adj. p"] * bool(self.selections)

    def heading(self, component: int) -> str:
        size = counted(int(self.model.k_[component]), "variable")
        share = percent(self.model.explained_variance_ratio_[component])
        return f"Component {component + 1}: {size}, {share} of the variance"

    def summary(self) -> str:
        model = self.model
        if not model.n_components_:
            return "No component was found: the data look like independent noise."
        used = np.count_nonzero(model.components_.any(axis=0))
        verb = "explains" if model.n_components_ == 1 else "explain"
        return (
            f"{counted(model.n_components_, 'component')}, made of {used:,} of the {len(self.names):,} variables, "
            f"{verb} {percent(model.explained_variance_ratio_.sum())} of the variance."
        )

    def findings(self) -> dict[str, str]:
        """The checks that were asked for, each as a question and its answer."""
        found = {}
        if self.test is not None:
            found["Is it real?"] = detection_sentence(self.test, self.null)
        if self.stability is not None:
            found["Is it stable?"] = self._stability_sentence(self.stability)
        if self.selections:
            counts = "; ".join(self._confirmed(component) for component in range(len(self.selections)))
            found["Which variables hold up?"] = (
                f"A refit on two thirds of the rows, tested on the rest at a false discovery rate of {self.fdr:.3g}, "
                f"confirms {counts}. A variable is untested if the refit did not put it forward."
            )
        if self.certificate is not None:
            found["Could a better one exist?"] = self._certificate_sentence(self.certificate)
        return found

    def as_json(self) -> dict[str, Any]:
        model = self.model
        result: dict[str, Any] = {
            "n_samples": model.n_samples_,
            "n_features": model.n_features_in_,
            "notes": self.notes,
            "components": [self._component_json(i) for i in range(model.n_components_)],
        }
        if self.test is not None:
            result["test"] = detection_json(self.test)
        if self.certificate is not None:
            proof = self.certificate
            result["certificate"] = {key: getattr(proof, key) for key in ("variance", "upper_bound", "gap", "optimal")}
        if self.path is not None:
            result["path"] = {"k": self.path.k.tolist(), "variance_ratio": self.path.variance_ratio.tolist()}
        return result

    def _checks(self, component: int, j: int) -> list[str]:
        checks = [] if self.stability is None else [f"{self.stability.frequencies[component, j]:.0%}"]
        if self.selections:
            selection = self.selections[component]
            checks.append(f"{selection.adjusted_p_values[j]:.2g}" if j in selection.tested else "untested")
        return checks

    def _component_json(self, i: int) -> dict[str, Any]:
        model, variables = self.model, self.variables(i)
        result = {
            "k": len(variables),
            "dense": bool(model.dense_[i]),
            "explained_variance": float(model.explained_variance_[i]),
            "explained_variance_ratio": float(model.explained_variance_ratio_[i]),
            "loadings": {each.name: each.loading for each in variables},
        }
        if self.stability is not None:
            frequencies = self.stability.frequencies[i]
            result["stability"] = {self.names[j]: float(frequencies[j]) for j in strongest_first(model.components_[i])}
        if self.selections:
            selection = self.selections[i]
            result["selected"] = {self.names[j]: float(selection.adjusted_p_values[j]) for j in selection.support}
        return result

    def _confirmed(self, component: int) -> str:
        support, loadings = self.selections[component].support, self.model.components_[component]
        others = [self.names[j] for j in support if not loadings[j]]
        own = f"{len(support) - len(others)} of the {np.count_nonzero(loadings)} in component {component + 1}"
        return f"{own}, and {len(others)} more ({listing(others)})" if others else own

    def _stability_sentence(self, stability: Stability) -> str:
        frequencies = stability.frequencies[self.model.components_ != 0]
        return (
            f"In {stability.n_draws} refits on random halves of the rows, {np.sum(frequencies >= _RELIABLE)} of the "
            f"{len(frequencies)} chosen variables returned at least {_RELIABLE:.0%} of the time. One that returns "
            "less often is weak, or has close substitutes."
        )

    def _certificate_sentence(self, proof: Certificate) -> str:
        ours, size = self.model.explained_variance_[0], counted(int(self.model.k_[0]), "variable")
        room = proof.upper_bound / ours - 1
        if proof.variance > ours * (1 + 1e-6):
            return (
                f"Yes: a component of {size} was found with {percent(proof.variance / ours - 1)} more variance than "
                f"component 1, and none can have over {percent(room)} more."
            )
        if proof.optimal:
            return f"No: it is proven that no component of {size} has more variance than component 1."
        return (
            f"None was found, and it is proven that none of {size} has over {percent(room)} more variance than "
            "component 1."
        )


def detection_sentence(test: Detection, null: str) -> str:
    if null == "paper":
        verdict = "Yes: the largest Q passes" if test.reject else "Not shown: no Q passes"
        return f"{verdict} the paper's cutoff."
    draws = "with each column shuffled" if null == "permutation" else "of simulated independent normal columns"
    reached = round(test.p_value * (test.n_draws + 1)) - 1
    evidence = f"{reached or 'none'} of {test.n_draws} tables {draws} gave as strong a result (p = {test.p_value:.2g})"
    if test.reject:
        return f"Yes: {evidence}, so the variables are not all independent."
    return f"Not shown: {evidence}, so independent noise could look like this."


def detection_json(test: Detection) -> dict[str, Any]:
    return vars(test) | {"p_value": None if np.isnan(test.p_value) else test.p_value}
