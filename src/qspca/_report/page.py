"""The report: one HTML page that needs no other file and no network."""

import base64
from functools import cache
from typing import Any

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined

from qspca import __version__
from qspca._factors.reproducibility import REPRODUCIBLE
from qspca._model import SparseFactors
from qspca._report import colours, context, figures, paper, profiles, sections, sentences, tree, trust
from qspca._report.analysis import Analysis
from qspca._report.graphml import xml_text
from qspca._report.methods import methods
from qspca._report.network_section import NetworkSection, network_section
from qspca._text import counted, percent, printable, shortened

# A class this many standard deviations from the mean gets the deepest shade on which black text is still legible.
_DEEPEST_MEAN, _DEEPEST_OPACITY = 2.0, 0.7


def render(analysis: Analysis) -> str:
    """The page's HTML."""
    environment = _environment()
    order = [each.number - 1 for each in analysis.overview]
    groups = context.heat_map_groups(analysis.model.components_[order])
    roots = tree.drawn(analysis.levels, [i + 1 for i in order]) if len(analysis.levels) > 1 else []
    return environment.get_template("page.html").render(
        analysis=analysis,
        model=analysis.model,
        sentences=sentences,
        findings=trust.findings(analysis),
        cards=sections.cards(analysis),
        labels=sections.labels(analysis),
        background=sections.background(analysis),
        roots=roots,
        open_depth=sections.open_depth(roots),
        in_tree={each.number: each for root in roots for each in root.walk() if each.is_factor},
        loading_table=paper.loading_table(analysis),
        methods=methods(analysis) if analysis.measurement is not None else None,
        images=_images(analysis, groups, environment.get_template("figures.html").module) if groups else {},
        network=_network(analysis),
        colours=colours.factor_colours(len(order)),
        n_members=int(np.count_nonzero(analysis.model.components_.any(axis=0))),
        n_in_heat_map=len(groups),
        reproducible=REPRODUCIBLE,
        strip_height=profiles.STRIP_HEIGHT,
        version=__version__,
    )


@cache
def _environment() -> Environment:
    """Kept, as compiling the templates takes longer than filling them."""
    environment = Environment(
        loader=PackageLoader(__package__, "templates"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"counted": counted, "percent": percent, "whole_percent": "{:.0%}".format, "shade": _shade}
    environment.filters |= {"printable": printable, "shortened": shortened, "figure": sentences.figure}
    environment.filters["xml_text"] = xml_text
    return environment


def _shade(mean: float) -> str:
    """A CSS colour for a mean standardised score."""
    return colours.shade(_DEEPEST_OPACITY * float(np.clip(mean / _DEEPEST_MEAN, -1, 1)))


def _network(analysis: Analysis) -> NetworkSection | None:
    model = analysis.model
    if not (isinstance(model, SparseFactors) and model.n_components_ and analysis.has_network):
        return None
    return network_section(model, [each.number for each in analysis.overview])


def _images(analysis: Analysis, groups: list[list[int]], draw: Any) -> dict[str, str]:
    """The charts of the whole fit, by name. `groups` are the variables of the heat map, and `draw` has the macros."""
    rows, path, noun = analysis.rows, analysis.checks.path, analysis.noun
    chosen = [j for group in groups for j in group]
    matrix = context.correlations(analysis.covariance, np.array(chosen))
    heat_map = figures.heat_map(matrix, [analysis.names[j] for j in chosen], [len(group) for group in groups])
    drawn = {
        "variance": draw.chart(figures.reproduced_variance(analysis.reproduced, noun)),
        "correlation": draw.heat_map(heat_map),
    }
    if path is not None:
        drawn["path"] = draw.chart(figures.sparsity_path(path.k, path.variance_ratio, int(analysis.model.k_[0])))
    if rows is not None:
        shown = [each.number - 1 for each in analysis.overview[:2]]
        drawn["scores"] = draw.chart(figures.scores(rows.scores, rows.first_label(), shown, noun))
    return {name: _image(svg) for name, svg in drawn.items()}


def _image(svg: str) -> str:
    """As a data URL."""
    return f"data:image/svg+xml;base64,{base64.b64encode(svg.encode()).decode()}"
