"""What the page's templates show of each component, each label and the background."""

from typing import Any, NamedTuple

import numpy as np

from qspca._meaning.association import as_label, is_categorical
from qspca._ranking import strongest_first
from qspca._report import profiles
from qspca._report.analysis import Analysis
from qspca._report.component import Component, Variable
from qspca._text import printable

# These keep a page of a hundred factors near a megabyte; the CSV files have everything.
_MOST_VARIABLES, _MOST_SETS, _MOST_LABELS, _MOST_FOLLOWERS = 200, 5, 2, 20
_N_NAMED = 3
# Scores that share a quarter of their variance are worth reading together.
_CLOSE_CORRELATION = 0.5
_N_BACKGROUND_VARIABLES = 8


class Card(NamedTuple):
    """One component's part of the page."""

    component: Component
    variables: list[Variable]
    sets: list[Any]
    #: What a search should find besides `variables`.
    search_terms: list[str]
    #: The positions of the components with the most similar scores, and the correlations.
    neighbours: list[tuple[int, float]]
    boxes: dict[str, list[profiles.Box]]
    strip: profiles.Strip | None
    highest: list[str]
    lowest: list[str]


class LabelSection(NamedTuple):
    """The components that follow one label, as rows of the table of associations."""

    name: str
    followers: list[Any]
    n_followers: int
    grid: profiles.Grid | None


class BroadFactor(NamedTuple):
    """One factor of the background."""

    leading: list[str]
    share_of_one_sign: float


def cards(analysis: Analysis) -> list[Card]:
    """A card for each component."""
    rows = analysis.rows
    labels = {} if rows is None else {str(name): as_label(column) for name, column in rows.labels.items()}
    return [_card(analysis, component, labels) for component in analysis.components]


def _card(analysis: Analysis, component: Component, labels: dict[str, Any]) -> Card:
    """`labels` are results of `as_label`, by name."""
    position, rows = component.number - 1, analysis.rows
    terms = [
        *component.names[_MOST_VARIABLES:],
        *(hit.set for hit in component.sets),
        *(f"{each.label}: {each.level}" if each.level else each.label for each in component.followed),
        *component.flags,
    ]
    correlations = analysis.reproduced.score_correlations[position]
    close = [i for i in strongest_first(correlations) if i != position and abs(correlations[i]) >= _CLOSE_CORRELATION]
    card = Card(
        component,
        analysis.variables(position, _MOST_VARIABLES),
        component.sets[:_MOST_SETS],
        list(map(printable, terms)),
        [(int(i), float(correlations[i])) for i in close[:_N_NAMED]],
        boxes={},
        strip=None,
        highest=[],
        lowest=[],
    )
    if rows is None:
        return card
    score = rows.scores[:, position]
    order = np.argsort(score, kind="stable")
    return card._replace(
        boxes={each.label: profiles.boxes(score, labels[each.label]) for each in component.followed[:_MOST_LABELS]},
        strip=profiles.strip(score),
        highest=[rows.name(row) for row in order[::-1][:_N_NAMED]],
        lowest=[rows.name(row) for row in order[:_N_NAMED]],
    )


def labels(analysis: Analysis) -> list[LabelSection]:
    """A section for each label that could be tested."""
    if analysis.rows is None:
        return []
    sections = []
    for name, followers in analysis.followers().items():
        shown, label = followers[:_MOST_FOLLOWERS], as_label(analysis.rows.labels[name])
        grid = None
        if shown and is_categorical(label):
            grid = profiles.grid(analysis.rows.scores[:, [each.component for each in shown]], label)
        sections.append(LabelSection(name, shown, len(followers), grid))
    return sections


def background(analysis: Analysis) -> list[BroadFactor]:
    """Each broad factor's largest loadings, and how far its variables move as one."""
    return [
        BroadFactor(
            [analysis.names[j] for j in strongest_first(loadings)[:_N_BACKGROUND_VARIABLES]],
            max(np.sum(loadings > 0), np.sum(loadings < 0)) / np.count_nonzero(loadings),
        )
        for loadings in analysis.model.background_
    ]
