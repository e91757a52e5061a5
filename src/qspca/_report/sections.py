"""What the page's templates show of each component, each label and the background."""

from typing import Any, NamedTuple

from qspca._arrays import Floats
from qspca._meaning.association import as_label, is_categorical
from qspca._ranking import strongest_first
from qspca._report import profiles
from qspca._report.analysis import Analysis
from qspca._report.component import BroadFactor, Component, Score, Variable
from qspca._report.rows import ScoredRows
from qspca._report.tree import Branch
from qspca._text import printable

# These keep a page of a hundred factors near a megabyte; the CSV files have everything.
_MOST_VARIABLES, _MOST_SETS, _MOST_LABELS, _MOST_FOLLOWERS = 200, 5, 2, 20
_N_NAMED = 3
# Scores that share a quarter of their variance are worth reading together.
_CLOSE_CORRELATION = 0.5
# The tree starts with as many of its levels open as fit in about a screen, and with the way to its first factor.
_MOST_OPEN_BRANCHES = 40


class Profile(NamedTuple):
    """How one score is spread over the rows."""

    #: For each label that it follows most.
    boxes: dict[str, list[profiles.Box]]
    strip: profiles.Strip
    highest: list[str]
    lowest: list[str]


class Card(NamedTuple):
    """One component's part of the page."""

    component: Component
    variables: list[Variable]
    sets: list[Any]
    #: What a search should find besides `variables`.
    search_terms: list[str]
    #: The positions of the components with the most similar scores, and the correlations.
    neighbours: list[tuple[int, float]]
    profile: Profile | None


class LabelSection(NamedTuple):
    """The components that follow one label, as rows of the table of associations."""

    name: str
    followers: list[Any]
    n_followers: int
    grid: profiles.Grid | None


class BroadCard(NamedTuple):
    """One broad factor's part of the page."""

    factor: BroadFactor
    profile: Profile | None


def cards(analysis: Analysis) -> list[Card]:
    """A card for each component, in the order of the overview."""
    labels = _labels_of(analysis.rows)
    return [_card(analysis, component, labels) for component in analysis.overview]


def _labels_of(rows: ScoredRows | None) -> dict[str, Any]:
    """The results of `as_label`, by name."""
    return {} if rows is None else {str(name): as_label(column) for name, column in rows.labels.items()}


def _card(analysis: Analysis, component: Component, labels: dict[str, Any]) -> Card:
    position, rows = component.number - 1, analysis.rows
    terms = [
        *component.names[_MOST_VARIABLES:],
        *(hit.set for hit in component.sets),
        *(f"{each.label}: {each.level}" if each.level else each.label for each in component.followed),
        *component.flags,
    ]
    correlations = analysis.reproduced.score_correlations[position]
    close = [i for i in strongest_first(correlations) if i != position and abs(correlations[i]) >= _CLOSE_CORRELATION]
    return Card(
        component,
        analysis.variables(position, _MOST_VARIABLES),
        component.sets[:_MOST_SETS],
        list(map(printable, terms)),
        [(int(i), float(correlations[i])) for i in close[:_N_NAMED]],
        None if rows is None else _profile(component, rows.scores, rows, labels),
    )


def _profile(described: Score, scores: Floats, rows: ScoredRows, labels: dict[str, Any]) -> Profile:
    """For the column of `scores` that is `described`."""
    score = scores[:, described.number - 1]
    boxes = {each.label: profiles.boxes(score, labels[each.label]) for each in described.followed[:_MOST_LABELS]}
    return Profile(boxes, profiles.strip(score), *rows.extremes(score))


def labels(analysis: Analysis) -> list[LabelSection]:
    """A section for each label that could be tested."""
    if analysis.rows is None:
        return []
    sections = []
    for name, followers in analysis.followers().items():
        shown, label = followers[:_MOST_FOLLOWERS], as_label(analysis.rows.labels[name])
        grid = None
        if shown and is_categorical(label):
            grid = profiles.grid([analysis.rows.scores[:, each.component] for each in shown], label)
        sections.append(LabelSection(name, shown, len(followers), grid))
    return sections


def background(analysis: Analysis) -> list[BroadCard]:
    """A card for each broad factor."""
    rows = analysis.rows
    if rows is None or rows.background is None:
        return [BroadCard(each, None) for each in analysis.background]
    labels = _labels_of(rows)
    return [BroadCard(each, _profile(each, rows.background, rows, labels)) for each in analysis.background]


def open_depth(roots: list[Branch]) -> int:
    """How many levels of the tree start open."""
    depth, shown, level = 0, len(roots), roots
    while level := [child for each in level for child in each.children]:
        shown += len(level)
        if shown > _MOST_OPEN_BRANCHES:
            break
        depth += 1
    return depth
