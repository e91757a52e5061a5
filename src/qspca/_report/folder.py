"""The folder of results that ``--out`` and `qspca.report` write."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from qspca._errors import Note, listing, warn
from qspca._files import atomic_paths
from qspca._model import SparseEstimator, SparseFactors, storage
from qspca._report import graphml, page, tables
from qspca._report.analysis import Analysis

MODEL, REPORT = storage.FILE_NAME, "report.html"
LOADINGS, MEMBERS, SCORES = "loadings.csv", "members.csv", "scores.csv"
CORRELATIONS, ENRICHMENT, ASSOCIATIONS = "correlations.csv", "enrichment.csv", "associations.csv"
LEVELS, FACTOR_CORRELATIONS = "levels.csv", "factor_model_correlations.csv"
EDGES, NETWORK = "edges.csv", "network.graphml"
BACKGROUND_LOADINGS, BACKGROUND_SCORES = "background_loadings.csv", "background_scores.csv"
BACKGROUND_ASSOCIATIONS = "background_associations.csv"
_OF_ANY_FIT = (
    *(MODEL, REPORT, LOADINGS, MEMBERS, SCORES, CORRELATIONS, ENRICHMENT, ASSOCIATIONS),
    *(BACKGROUND_LOADINGS, BACKGROUND_SCORES, BACKGROUND_ASSOCIATIONS),
)
_FILES = (*_OF_ANY_FIT, LEVELS, FACTOR_CORRELATIONS, EDGES, NETWORK)


def files_of(model: SparseEstimator) -> tuple[str, ...]:
    """The names of all the files that a fit of this kind may write."""
    return _FILES if isinstance(model, SparseFactors) else _OF_ANY_FIT


def write_folder(analysis: Analysis, folder: Path) -> list[str]:
    """Write the results, and return the files' names. Earlier results stay whole until every new file is ready."""
    model, html = analysis.model, page.render(analysis)
    writers: dict[str, Callable[[Path], object]] = {
        MODEL: model.save,
        REPORT: lambda path: path.write_text(html, encoding="utf-8"),
        **{name: partial(tables.write_csv, frame) for name, frame in _frames(analysis).items()},
    }
    if isinstance(model, SparseFactors) and analysis.has_network:
        writers |= {EDGES: partial(tables.write_csv, model.network()), NETWORK: partial(graphml.write_graphml, model)}
    names = list(writers)
    folder.mkdir(parents=True, exist_ok=True)
    with atomic_paths(*(folder / name for name in names)) as drafts:
        for write, draft in zip(writers.values(), drafts, strict=True):
            write(draft)
    if stale := [name for name in _FILES if name not in names and (folder / name).exists()]:
        message = f"This fit has no {listing(stale)}; what {folder} holds under that name is still from an earlier one."
        warn(Note("earlier_files", message))
    return names


def _frames(analysis: Analysis) -> dict[str, pd.DataFrame]:
    """The tables that this analysis has, by file name."""
    noun = analysis.noun
    frames = {
        LOADINGS: tables.loadings_frame(analysis.model.components_, analysis.names, noun),
        MEMBERS: tables.numbered(tables.checked_members_frame(analysis), noun),
    }
    if analysis.rows is not None:
        frames[SCORES] = tables.scores_frame(analysis.rows, noun)
    if analysis.correlations is not None:
        frames[CORRELATIONS] = tables.variables_frame(analysis.correlations, analysis.names, noun)
    for name, table in {ENRICHMENT: analysis.enrichment, ASSOCIATIONS: analysis.associations}.items():
        if table is not None:
            frames[name] = tables.numbered(table, noun)
    if analysis.is_factors:
        frames[LEVELS] = tables.levels_frame(analysis.levels)
    if analysis.measurement is not None and not np.isnan(analysis.measurement.correlations).all():
        frames[FACTOR_CORRELATIONS] = tables.correlations_frame(analysis.measurement.correlations)
    return frames | _background_frames(analysis)


def _background_frames(analysis: Analysis) -> dict[str, pd.DataFrame]:
    """In files of their own, laid out as those of the components."""
    noun, rows, frames = "background", analysis.rows, {}
    if analysis.background:
        frames[BACKGROUND_LOADINGS] = tables.loadings_frame(analysis.model.background_, analysis.names, noun)
    if rows is not None and rows.background is not None:
        frames[BACKGROUND_SCORES] = tables.scores_frame(rows._replace(scores=rows.background), noun)
    if analysis.background_associations is not None:
        frames[BACKGROUND_ASSOCIATIONS] = tables.numbered(analysis.background_associations, noun)
    return frames
