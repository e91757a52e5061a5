"""An analysis in the terminal: about a screenful, however many components there are."""

from collections.abc import Mapping, Sequence

import numpy as np

from qspca._cli.terminal import say, say_table
from qspca._report import sentences, trust
from qspca._report.analysis import Analysis
from qspca._report.checks import RELIABLE
from qspca._report.component import Component
from qspca._report.measured import misfit_sentences
from qspca._report.order import FEW_FACTORS
from qspca._report.sentences import Finding, figure
from qspca._text import counted, percent, shortened

_MOST_VARIABLES, _MOST_COMPONENTS, _MOST_BROAD_FACTORS = 60, 30, 10
_LEADING_WIDTH = 38
# The standardised loadings are listed one by one if no factor has more, which is two or three lines each.
_MOST_LISTED_MEMBERS = 20


def show(analysis: Analysis, with_path: bool = False, was_saved: bool = False) -> None:
    """A few small components are listed variable by variable; factors, and many components, get a line each."""
    where = "the report lists them all" if was_saved else "--json and --out give them all"
    sizes = analysis.model.k_
    if doubt := sentences.most_are_doubtful(analysis):
        say(doubt, bold=True)
        say()
    if len(sizes) and (analysis.is_factors or (len(sizes) > 1 and sizes.sum() > _MOST_VARIABLES)):
        _show_overview(analysis, where)
    else:
        for position in range(len(sizes)):
            _show_variables(analysis, position, where)
    _show_background(analysis, where)
    _show_factor_model(analysis)
    if with_path and (path := analysis.checks.path) is not None:
        say("The best first component at each size", bold=True)
        say_table(["k", "Variance"], ([str(k), percent(r)] for k, r in zip(path.k, path.variance_ratio, strict=True)))
        say()
    for sentence in sentences.summary(analysis):
        say(sentence)
    findings = trust.findings(analysis)
    if levels := sentences.levels(analysis):
        findings.append(Finding("Are there other levels?", f"Yes. {levels}"))
    show_findings([*findings, *sentences.meanings(analysis)], analysis.row_notes)


def show_findings(findings: Sequence[Finding], row_notes: Sequence[str]) -> None:
    """Where the rows are not independent, the warning comes first, and each verdict recalls it."""
    for note in row_notes:
        say(f"Warning: {note}")
    for question, answer, is_verdict in findings:
        say(f"{question} {answer}" + (f" {sentences.ROW_CAUTION}" if is_verdict and row_notes else ""))


def _show_variables(analysis: Analysis, position: int, where: str) -> None:
    """One component's table. `where` tells where to find what is left out."""
    component, variables = analysis.components[position], analysis.variables(position, _MOST_VARIABLES)
    say(component.heading(), bold=True)
    rows = ([name, f"{loading:+.3f}", *checks] for name, loading, checks in variables)
    say_table(["Variable", "Loading", *analysis.checks.titles()], rows)
    if component.size > len(variables):
        say(f"and {component.size - len(variables):,} more; {where}")
    if component.sets:
        say(f"Best set: {component.best_set()}")
    say()


def _show_overview(analysis: Analysis, where: str) -> None:
    """A line for each component, or for as many as fit."""
    shown, checks, loadings = analysis.overview[:_MOST_COMPONENTS], analysis.checks, analysis.model.components_
    positions = [each.number - 1 for each in shown]
    numbers = {
        analysis.noun.capitalize(): [str(each.number) for each in shown],
        "Size": [f"{each.size:,}" for each in shown],
    }
    # Among many factors, what one adds to those before it is next to nothing, however good a group it is.
    if analysis.is_factors and len(analysis.components) > min(FEW_FACTORS, analysis.n_adding_variance):
        numbers["Of the table"] = [percent(each.reproduced_ratio) for each in shown]
    else:
        numbers["Variance"] = [percent(each.variance_ratio) for each in shown]
    if any(each.reproducibility is not None for each in shown):
        numbers["Reprod."] = [figure(each.reproducibility) for each in shown]
    if any(each.reliability is not None for each in shown):
        numbers["Omega"] = [figure(each.reliability) for each in shown]
        if not _lists_loadings(analysis):
            numbers["Std. loadings"] = [_range_of_loadings(each) for each in shown]
    if checks.stability is not None:
        is_stable = (checks.stability.frequencies >= RELIABLE) & (loadings != 0)
        numbers["Stable"] = [str(count) for count in np.sum(is_stable[positions], axis=1)]
    if checks.selections:
        numbers["Confirmed"] = [
            str(checks.n_confirmed(i, loadings[i])) if checks.selections[i].matched else "untested" for i in positions
        ]
    text = {
        "Leading variables": [each.leading(_LEADING_WIDTH) + "".join(f" [{f}]" for f in each.flags) for each in shown]
    }
    if analysis.enrichment is not None:
        text["Best set"] = [each.best_set() for each in shown]
    if analysis.associations is not None:
        text["Follows"] = [each.follows() for each in shown]
    _show_columns(numbers, text)
    if n_more := len(analysis.components) - len(shown):
        say(f"and {counted(n_more, f'more {analysis.noun}')}; {where}")
    if note := sentences.order_note(analysis):
        say(note)
    if "Of the table" in numbers:
        say("'Of the table' is the share of the whole table's variance that a score reproduces by itself.")
    say()


def _show_columns(numbers: Mapping[str, list[str]], text: Mapping[str, list[str]]) -> None:
    columns = {**numbers, **text}
    say_table(list(columns), zip(*columns.values(), strict=True), range(len(numbers), len(columns)))


def _show_background(analysis: Analysis, where: str) -> None:
    """A line for each broad factor."""
    shown, rows = analysis.background[:_MOST_BROAD_FACTORS], analysis.rows
    if not shown:
        return
    say("Set aside as background" + ": yea-saying" * analysis.has_yea_saying, bold=True)
    numbers = {
        "Broad factor": [str(each.number) for each in shown],
        "Variance": [percent(each.variance_ratio) for each in shown],
    }
    text = {"Leading variables": [each.leading(_LEADING_WIDTH) for each in shown]}
    if rows is not None and rows.background is not None:
        extremes = [rows.extremes(score, 2) for score in rows.background.T[: len(shown)]]
        text["Highest scores"] = [", ".join(map(shortened, highest)) for highest, _ in extremes]
        text["Lowest scores"] = [", ".join(map(shortened, lowest)) for _, lowest in extremes]
    if analysis.background_associations is not None:
        text["Follows"] = [each.follows() for each in shown]
    _show_columns(numbers, text)
    if n_more := len(analysis.background) - len(shown):
        say(f"and {counted(n_more, 'more broad factor')}; {where}")
    say()


def _show_factor_model(analysis: Analysis) -> None:
    """The loadings and correlations where they are few, the fit where it applies, and the notes."""
    if (measurement := analysis.measurement) is None:
        return
    factors = [each for each in analysis.components if each.reliability is not None]
    if factors and _lists_loadings(analysis):
        numbers = {"Factor": [str(each.number) for each in factors]}
        _show_columns(numbers, {"Standardised loadings": [_listed_loadings(each) for each in factors]})
        say()
    if 1 < len(factors) <= len(analysis.components) <= FEW_FACTORS:
        places = [each.number - 1 for each in factors]
        between = measurement.correlations[np.ix_(places, places)]
        rows = ([str(factors[i].number), *map(figure, between[i, :i])] for i in range(1, len(factors)))
        say_table(["Factor correlations", *(str(each.number) for each in factors[:-1])], rows, ())
        say()
    fit = [f"Its fit is {sentences.fit_figures(measurement.fit)}."] if measurement.fit else []
    source = ["Omega and the standardised loadings come from a factor model of the groups."] if factors else []
    say(" ".join([*source, *fit, *sentences.factor_model_notes(analysis)]))
    for sentence in misfit_sentences(measurement):
        say(f"Misfit: {sentence}")
    say()


def _lists_loadings(analysis: Analysis) -> bool:
    return len(analysis.components) <= FEW_FACTORS and analysis.model.k_.max() <= _MOST_LISTED_MEMBERS


def _listed_loadings(factor: Component) -> str:
    members = sorted(zip(factor.names, factor.standardised, strict=True), key=lambda pair: -abs(pair[1].loading or 0))
    return ", ".join(f"{shortened(name)} {figure(each.loading)}" for name, each in members)


def _range_of_loadings(factor: Component) -> str:
    """From the weakest to the strongest, whatever their signs."""
    sizes = [abs(each.loading) for each in factor.standardised if each.loading is not None]
    return f"{min(sizes):.2f} to {max(sizes):.2f}" if sizes else ""
