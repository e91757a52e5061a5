"""An analysis in the terminal: about a screenful, however many components there are."""

import numpy as np

from qspca._cli.terminal import say, say_table
from qspca._report import sentences
from qspca._report.analysis import Analysis
from qspca._report.checks import RELIABLE
from qspca._report.component import Component
from qspca._text import counted, percent

_MOST_VARIABLES, _MOST_COMPONENTS = 60, 30
# The largest factors are shown whether or not they replicate, since they shape the table.
_ALWAYS_SHOWN = 12
_LEADING_WIDTH = 38


def show(analysis: Analysis, with_path: bool = False, was_saved: bool = False) -> None:
    """A few small components are listed variable by variable; factors, and many components, get a line each."""
    where = "the report lists them all" if was_saved else "--json and --out give them all"
    sizes = analysis.model.k_
    if len(sizes) and (analysis.is_factors or (len(sizes) > 1 and sizes.sum() > _MOST_VARIABLES)):
        _show_overview(analysis, where)
    else:
        for position in range(len(sizes)):
            _show_variables(analysis, position, where)
    if with_path and (path := analysis.checks.path) is not None:
        say("The best first component at each size", bold=True)
        say_table(["k", "Variance"], ([str(k), percent(r)] for k, r in zip(path.k, path.variance_ratio, strict=True)))
        say()
    for sentence in sentences.summary(analysis):
        say(sentence)
    for question, answer in (sentences.findings(analysis) | sentences.meanings(analysis)).items():
        say(f"{question} {answer}")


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


def _shown(components: list[Component]) -> list[Component]:
    """The first ones, in order. Where some must be left out, small ones that do not replicate go first."""
    preferred = sorted(components, key=lambda each: not (each.may_replicate or each.number <= _ALWAYS_SHOWN))
    return sorted(preferred[:_MOST_COMPONENTS], key=lambda each: each.number)


def _show_overview(analysis: Analysis, where: str) -> None:
    """A line for each component, or for as many as fit."""
    shown, checks, loadings = _shown(analysis.components), analysis.checks, analysis.model.components_
    positions = [each.number - 1 for each in shown]
    numbers = {
        analysis.noun.capitalize(): [str(each.number) for each in shown],
        "Size": [f"{each.size:,}" for each in shown],
        "Variance": [percent(each.variance_ratio) for each in shown],
    }
    if any(each.reproducibility is not None for each in shown):
        numbers["Reprod."] = ["" if each.reproducibility is None else f"{each.reproducibility:.2f}" for each in shown]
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
    columns = numbers | text
    say_table(list(columns), zip(*columns.values(), strict=True), range(len(numbers), len(columns)))
    if n_more := len(analysis.components) - len(shown):
        say(f"and {counted(n_more, f'more {analysis.noun}')}; {where}")
    say()
