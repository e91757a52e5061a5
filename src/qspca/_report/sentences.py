"""An analysis in plain language, for the terminal and the page alike."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from qspca._errors import listing
from qspca._inference.detection import Detection
from qspca._preprocessing import Preprocessing
from qspca._report.analysis import Analysis
from qspca._report.component import direction
from qspca._text import counted, percent, shortened

#: A sentence names so many things, and counts the rest.
MOST_NAMED = 8
_FIT_TITLES = {"cfi": "CFI", "tli": "TLI", "rmsea": "RMSEA", "srmr": "SRMR"}
#: Stands beside each verdict where there are `row_notes`, which give the cause and the cure.
ROW_CAUTION = "Caution: the rows are not independent, and this answer assumes that they are."
#: What the figure means, wherever it is shown.
REPRODUCIBILITY = "how closely two halves of these rows pick the same members, from 0 to 1"


class Finding(NamedTuple):
    """A question that a reader has, and its answer."""

    question: str
    answer: str
    #: Whether the answer counts the rows as evidence, so that it fails if they are not independent.
    is_verdict: bool = False


def summary(analysis: Analysis) -> list[str]:
    """What was found, and how much of the table it stands for."""
    model, noun, reproduced = analysis.model, analysis.noun, analysis.reproduced
    count, n_broad = model.n_components_, model.n_background_
    broad = "Yea-saying" if analysis.has_yea_saying else counted(n_broad, "broad factor")
    if not count:
        beyond = f"beyond {broad.lower()}, with {percent(reproduced.background)} of the variance, " if n_broad else ""
        return [f"No {noun} was found: {beyond}{model._nothing_found}."]
    used = np.count_nonzero(model.components_.any(axis=0))
    found = (
        f"{counted(count, noun)} {'was' if count == 1 else 'were'} found, made of {used:,} of the "
        f"{model.n_features_in_:,} variables."
    )
    scores = "Its score reproduces" if count == 1 else "Their scores reproduce"
    if n_broad:
        found += (
            f" {broad}, with {percent(reproduced.background)} of the variance, {'was' if n_broad == 1 else 'were'} "
            "set aside as background."
        )
        scores = "Together they reproduce"
    if (n_adding := analysis.n_adding_variance) < count:
        return [
            found,
            f"There are more {noun}s than the table has dimensions: the scores of the first {n_adding:,} reproduce "
            f"{percent(reproduced.cumulative[-1])} of its variance, and the others are combinations of those, which "
            "add none.",
        ]
    return [
        found,
        f"{scores} {percent(reproduced.cumulative[-1])} of the whole table's variance; ordinary PCA with "
        f"{counted(count + n_broad, 'component')} reaches {'at least ' * reproduced.is_pca_rough}"
        f"{percent(reproduced.pca_cumulative[-1])}.",
    ]


def most_are_doubtful(analysis: Analysis) -> str:
    """What to say before all else where most factors are not reproducible, as few rows give many. Otherwise empty."""
    measured = [each for each in analysis.components if each.reproducibility is not None]
    count = sum(not each.falls_short for each in measured)
    if 2 * count >= len(measured):
        return ""
    rows = f"in these {counted(analysis.model.n_samples_, 'sample')}"
    if len(measured) == 1:
        return f"The one factor is not reproducible {rows}; other samples may give it other members."
    some, rest = (f"Only {count:,}", "the rest") if count else ("None", "them")
    return (
        f"{some} of the {len(measured):,} factors {'are' if count > 1 else 'is'} reproducible {rows}; other samples "
        f"may give {rest} other members."
    )


def preprocessing(steps: Preprocessing, citation: str = "") -> list[str]:
    """What was done to the cells, a sentence for each step. The `citation` is that of polychoric correlations."""
    centred = "centred" if steps.center else "not centred"
    scaled = "scaled to unit variance" if steps.standardize else "left in their own units"
    applies = {
        "The counts were divided by their row's size factor, and their variance was stabilised.": steps.counts,
        "Each value x was replaced by log(1 + x).": steps.log1p,
        "Outlying values were winsorised, and outlying rows were shrunk toward the medians.": steps.robust,
        f"The effect of {listing(steps.adjust, MOST_NAMED)} was regressed out.": bool(steps.adjust),
        f"Variables were {centred} and {scaled}.": True,
        f"Items with few categories got polychoric correlations{citation} from their raw answers.": steps.ordinal,
        "Each correlation was taken from the rows that have both variables.": steps.missing == "pairwise",
        "Missing cells were filled with their column's mean.": steps.missing == "mean",
        f"Rows were weighted by {steps.weights}.": steps.weights is not None,
        f"Rows with the same {steps.subject} were treated as repeated measurements.": steps.subject is not None,
    }
    return [sentence for sentence, is_true in applies.items() if is_true]


def meanings(analysis: Analysis) -> list[Finding]:
    """Which components follow each label, and how many match a set."""
    noun, found = analysis.noun, []
    for name, followers in analysis.followers().items():
        answer = f"{noun.capitalize()} {_associations(followers)}." if followers else no_followers(analysis, name)
        answer = f"{answer} {background_followers(analysis, name)}".rstrip()
        found.append(Finding(f"What follows {shortened(name)}?", answer, True))
    if analysis.enrichment is not None and analysis.components:
        answer = (
            f"{analysis.enrichment.component.nunique()} of {counted(len(analysis.components), noun)} matched a set, at "
            "a false discovery rate of 5%."
        )
        found.append(Finding("Are they known sets?", answer))
    return found


def no_followers(analysis: Analysis, label: str) -> str:
    """For a label that no component follows: in a large sample, a slight effect can still be beyond doubt."""
    if weak := analysis.weak_followers(label):
        noun = analysis.noun
        return f"No {noun} does closely. The link is slight but significant for {noun} {_associations(weak)}."
    return f"No {analysis.noun} does."


def background_followers(analysis: Analysis, label: str) -> str:
    """Empty if no broad factor follows the label."""
    followers = analysis.background_followers(label)
    name = "yea-saying, broad factor" if analysis.has_yea_saying else "broad factor"
    closing = "," * analysis.has_yea_saying
    return f"In the background, {name} {_associations(followers)}{closing} follows it." if followers else ""


def levels(analysis: Analysis) -> str:
    """The tree's levels, and how to get one as factors. Empty if the factors are the only one."""
    others = [int(count) for count, _ in getattr(analysis.model, "other_levels_", ())]
    if not others:
        return ""
    own = analysis.model.n_components_
    counts = [f"{count:,}" for count in sorted([*others, own])]
    example = min((count for count in others if count > own), default=max(others))
    return (
        f"The tree of groups has {len(counts)} levels, of {_joined(counts)} groups, and the factors are the level "
        f"of {own:,}.{_neighbouring_levels(analysis)} "
        f"To get another level as the factors, ask for its number of groups (-n {example})."
    )


def _neighbouring_levels(analysis: Analysis) -> str:
    """Which factors the level above joins and the level below splits, where they are few enough to name."""
    place = next((i for i, level in enumerate(analysis.levels) if level[0].is_factor), None)
    if place is None or len(analysis.components) > 2 * MOST_NAMED:
        return ""
    text = ""
    above = analysis.levels[place - 1] if place else []
    if joined := [_joined(list(map(str, each.factors()))) for each in above if len(each.children) > 1]:
        text += f" The level above joins factors {', and also factors '.join(joined)}."
    if split := [str(each.number) for each in analysis.levels[place] if len(each.children) > 1]:
        text += f" The level below splits {'factors' if len(split) > 1 else 'factor'} {_joined(split)}."
    return text


def _joined(items: list[str]) -> str:
    """Such as ``1, 2 and 3``."""
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))


def figure(value: float | None) -> str:
    """To two places; empty for one that is left out."""
    return "" if value is None else f"{round(value, 2) + 0.0:.2f}"


def order_note(analysis: Analysis) -> str:
    """Why the overview is not in the order of the numbers. Empty if it is."""
    if analysis.overview == analysis.components:
        return ""
    return (
        "The factors most worth reading come first: those that are reproducible, have firm loadings and are short "
        "enough to read. Their numbers follow their variance."
    )


def fit_figures(fit: Mapping[str, float], on_chi_square: str = "") -> str:
    """Such as ``chi-square 12.3 on 8 degrees of freedom, CFI 0.990, ...``, with the indices that there are."""
    figures = {name: f", {title} {fit[name]:.3f}" for name, title in _FIT_TITLES.items() if name in fit}
    if "rmsea_low" in fit:
        figures["rmsea"] += f" (90% interval {fit['rmsea_low']:.3f} to {fit['rmsea_high']:.3f})"
    indices = "".join(figures.values())
    return f"chi-square {fit['chi_square']:,.1f} on {fit['df']:,} degrees of freedom{on_chi_square}{indices}"


def factor_model_notes(analysis: Analysis) -> list[str]:
    """What is wrong with the factor model, what it leaves out, and how far its figures can be trusted."""
    if (measurement := analysis.measurement) is None:
        return []
    notes = [*measurement.problems, *measurement.reasons]
    if np.isnan(measurement.loading).all():
        return notes
    if analysis.background:
        notes.append("The background is left in these figures, and adds to the loadings and the correlations.")
    return [
        *notes,
        "The groups were chosen on these rows, which flatters the figures; qspca confirm tests them on other rows.",
    ]


def _associations(rows: list[Any]) -> str:
    """Such as ``2 (high in stim, 81%), 5 (rises, 3.1%)``."""
    return listing([f"{row.component + 1} ({direction(row)}, {percent(row.r_squared)})" for row in rows], MOST_NAMED)


def detection_sentence(test: Detection) -> str:
    """The verdict of a test, with the evidence for it."""
    if test.null == "paper":
        verdict = "Yes: the largest Q passes" if test.reject else "Not shown: no Q passes"
        return f"{verdict} the paper's cutoff."
    draws = "with each column shuffled" if test.null == "permutation" else "of simulated independent normal columns"
    reached = round(test.p_value * (test.n_draws + 1)) - 1
    evidence = f"{reached or 'none'} of {test.n_draws} tables {draws} gave as strong a result (p = {test.p_value:.2g})"
    if test.n_background:
        beyond = f"beyond {counted(test.n_background, 'broad factor')}"
        conclusion = f"there is structure {beyond}" if test.reject else f"what lies {beyond} could be independent noise"
    else:
        conclusion = (
            "the variables are not all independent" if test.reject else "independent noise could look like this"
        )
    return f"{'Yes' if test.reject else 'Not shown'}: {evidence}, so {conclusion}."
