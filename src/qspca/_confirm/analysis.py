"""From groups and a prepared table to a `Confirmation`."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from qspca._arrays import Indices
from qspca._confirm import advice
from qspca._confirm.circular import SAME_ROWS, why_circular
from qspca._confirm.conditions import compare, condition_codes, conditions_of
from qspca._confirm.holding import judge
from qspca._confirm.hypothesis import Hypothesis, variable_names
from qspca._confirm.result import Confirmation
from qspca._confirm.syntax import lavaan_syntax
from qspca._confirm.tables import Tables, decisions
from qspca._covariance import Prepared
from qspca._errors import InputError, Note, as_note, warn
from qspca._factor_model import Method, measure
from qspca._factor_model.invariance import invariance_of
from qspca._factor_model.measurement import LEAST_FREEDOM
from qspca._runtime.runner import Runner


@dataclass(frozen=True, eq=False)
class Confirmer:
    """What stays the same for a whole table and for each of its conditions."""

    hypothesis: Hypothesis
    #: The column of each of the hypothesis's variables, or -1.
    places: Indices
    ordinal: bool
    full_information: bool
    fdr: float
    rng: np.random.Generator
    runner: Runner

    def run(self, prepared: Prepared, by: str | None) -> Confirmation:
        """Faults are also warned of; routine notes are only in the result."""
        if prepared.degrees_of_freedom < LEAST_FREEDOM:
            raise InputError(
                f"{prepared.covariance.n_samples} rows are too few to confirm anything; get more, or adjust for less."
            )
        if by is None:
            return self._confirm(self._measured(prepared), self._why_circular(prepared))
        assert prepared.data.annotations is not None
        label, weights = prepared.data.annotations[by], prepared.worth.weights
        names, notes = conditions_of(label if weights is None else label[weights > 0])
        condition = condition_codes(label, names)
        parts = [prepared.of_rows(np.flatnonzero(condition == c), self.runner, store=False) for c in range(len(names))]
        of_whole, of_each = self._why_circular(prepared), [self._why_circular(part) for part in parts]
        if of_whole == SAME_ROWS or not any(of_each):
            of_each = [of_whole] * len(parts)
        else:
            of_whole = "the table holds rows that the model was fitted to"
        whole = self._measured(prepared)
        result = self._confirm(whole, of_whole)
        conditions = {
            name: self._confirm(self._measured(part), circular, name, result.notes)
            for name, part, circular in zip(names, parts, of_each, strict=True)
        }
        is_flattered = any(of_each) and not all(of_each)
        differences, of_differences = self._differences(whole, dict(zip(names, parts, strict=True)), is_flattered)
        result = _with_invariance(replace(result, conditions=conditions, differences=differences), whole, by)
        for note in (notes := [*notes, *of_differences]):
            warn(note)
        return replace(result, notes=(*result.notes, *notes))

    def _why_circular(self, prepared: Prepared) -> str | None:
        model = self.hypothesis.model
        return None if model is None else why_circular(model, prepared, self.places, self.runner)

    def _measured(self, prepared: Prepared) -> Tables:
        groups = self.hypothesis.found_in(prepared, self.places)
        method = Method(self.ordinal, self.full_information, self.hypothesis.errors_found_in(prepared, self.places))
        names, is_found = np.array(variable_names(prepared.data), dtype=object), self.places >= 0
        if prepared.data.names is None:
            names[self.places[is_found]] = np.array(self.hypothesis.variables, dtype=object)[is_found]
        index = pd.Index(self.hypothesis.labels, name="factor")
        return Tables(index, names, prepared, groups, measure(prepared, groups, method))

    def _confirm(
        self, tables: Tables, circular: str | None, condition: str | None = None, told: Sequence[str] = ()
    ) -> Confirmation:
        """For one set of rows. Warnings name their `condition`, and leave out what the user was `told` already."""
        prepared, groups, found = tables.prepared, tables.groups, tables.measured.measurement
        p_values, problems, reasons = np.full(len(groups), np.nan), [*self._idle_members(prepared)], list[str]()
        if circular:
            cure = "Confirm on other rows; if these are other rows, give the groups as sets."
            problems.append(Note("no_verdict", f"There is no verdict, since {circular}.", cure, is_serious=True))
        elif prepared.degrees_of_freedom >= LEAST_FREEDOM:
            verdicts = judge(prepared, groups, self.rng)
            p_values, reasons = verdicts.p_values, [*advice.on_verdicts(groups, verdicts, prepared)]
        given_sizes = [len(group.members) for group in self.hypothesis.groups]
        factors = tables.of_factors(given_sizes, decisions(p_values, self.fdr, "holds"))
        problems += [*found.problems, *self._advice(tables, factors, is_whole=condition is None)]
        for note in map(as_note, problems):
            if note not in told:
                warn(note if condition is None else in_condition(condition, note))
        left_out = () if tables.measured.fitted is None else advice.on_ratios(tables.measured.fitted)
        pairs = found.correlated_errors.pairs
        labels = [k + 1 for k in tables.index] if self.hypothesis.model is not None else list(tables.index)
        return Confirmation(
            factors=factors,
            **tables.of_members(),
            **tables.of_pairs(),
            fit=found.fit,
            lavaan=lavaan_syntax(labels, groups, pairs, tables.names.tolist()),
            n_samples=prepared.covariance.n_samples,
            notes=(*prepared.row_notes, *problems, *found.worst_misfits, *found.reasons, *left_out, *reasons),
        )

    def _advice(self, tables: Tables, factors: pd.DataFrame, is_whole: bool) -> Iterator[Note]:
        """A condition's own fit is summed up by the configural model, and its gaps by those of the whole."""
        (found, _, fitted), data = tables.measured, tables.prepared.data
        yield from advice.on_second_factors(tables.groups, factors.one_factor)
        if self.hypothesis.model is None:
            yield from advice.on_signs(tables.groups, found, data)
        if is_whole and fitted is not None:
            yield from advice.on_fit(found)
            yield from () if self.full_information else advice.on_gaps(fitted, data)

    def _idle_members(self, prepared: Prepared) -> Iterator[str]:
        members = self.places[np.unique(np.concatenate([group.members for group in self.hypothesis.groups]))]
        if len(idle := members[(members >= 0) & (prepared.variances[members] == 0)]):
            kinds = "constant, empty or too rare" if prepared.preprocessing.counts else "constant or empty"
            yield Note("idle_members", f"Members that are {kinds} are left out: {prepared.data.describe(idle)}.")

    def _differences(
        self, whole: Tables, parts: dict[str, Prepared], is_flattered: bool
    ) -> tuple[pd.DataFrame, list[Note]]:
        found = compare(list(parts.values()), whole.groups, self.ordinal)
        means = {f"mean_correlation_{name}": each for name, each in zip(parts, found.mean_correlations, strict=True)}
        frame = pd.DataFrame(means | decisions(found.p_values, self.fdr, "differs"), whole.index)
        notes = [
            *advice.on_shifted_items(
                whole.groups, found.are_shifted_items & frame.differs.to_numpy(bool, na_value=False)
            )
        ]
        if not found.is_tested:
            message = "The conditions are not tested for a difference, since one has fewer than three subjects."
            notes.append(Note("left_out", message))
        elif is_flattered:
            message = "The groups were found in one of the conditions, which flatters them there"
            cure = "trust only a large difference, or fit the model to all the conditions together."
            notes.append(Note("flattered_condition", message, cure, is_serious=True))
        return frame, notes


def in_condition(name: str, note: Note) -> Note:
    """The same note, for the rows of one condition."""
    return Note(note.kind, f"In {name!r}: {note.message}", note.cure, note.is_serious)


def _with_invariance(result: Confirmation, whole: Tables, by: str) -> Confirmation:
    """Its faults are warned of."""
    (found, chosen, fitted), names = whole.measured, list(result.conditions)

    def without(reason: str) -> Confirmation:
        note = Note("left_out", f"Invariance and the factors' means are left out, since {reason}.")
        return replace(result, notes=(*result.notes, note))

    if fitted is None or not found.is_joint:
        return without("the groups were not fitted together")
    rows, turn = fitted.members.rows, fitted.estimates.directions([whole.groups[k] for k in chosen])
    assert rows is not None
    assert rows.annotations is not None
    if isinstance(outcome := invariance_of(fitted, condition_codes(rows.annotations[by], names), names, turn), str):
        return without(outcome)
    invariance, means = whole.of_invariance(outcome, names)
    for note in (
        notes := tuple(advice.on_invariance(invariance, outcome, whole.prepared.data, fitted.members.columns))
    ):
        warn(note)
    return replace(result, invariance=invariance, means=means, notes=(*result.notes, *notes))
