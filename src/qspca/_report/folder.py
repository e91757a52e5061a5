"""The folder of results that ``--out`` and `qspca.report` write."""

import os
from pathlib import Path

import pandas as pd

from qspca._errors import InputError, listing, warn
from qspca._files import atomic_paths
from qspca._model import storage
from qspca._report import page, tables
from qspca._report.analysis import Analysis

MODEL, REPORT = storage.FILE_NAME, "report.html"
LOADINGS, MEMBERS, SCORES = "loadings.csv", "members.csv", "scores.csv"
ENRICHMENT, ASSOCIATIONS = "enrichment.csv", "associations.csv"
_FILES = MODEL, REPORT, LOADINGS, MEMBERS, SCORES, ENRICHMENT, ASSOCIATIONS


def check_folder(folder: Path, inputs: list[str]) -> None:
    """Fail before the work, not after it. `inputs` are paths that must not be overwritten."""
    existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not existing.is_dir() or not os.access(existing, os.W_OK):
        raise InputError(f"Cannot write to {folder}: {existing} is not a writable folder; choose another place.")
    outputs = {(folder / name).resolve() for name in _FILES}
    for source in inputs:
        if Path(source).resolve() in outputs:
            raise InputError(f"The results would overwrite the input {source}; choose another folder.")


def write_folder(analysis: Analysis, folder: Path) -> list[str]:
    """Write the results, and return the files' names. Earlier results stay whole until every new file is ready."""
    html, frames = page.render(analysis), _frames(analysis)
    names = [MODEL, REPORT, *frames]
    folder.mkdir(parents=True, exist_ok=True)
    with atomic_paths(*(folder / name for name in names)) as (model_draft, report_draft, *drafts):
        analysis.model.save(model_draft)
        report_draft.write_text(html, encoding="utf-8")
        for frame, draft in zip(frames.values(), drafts, strict=True):
            tables.write_csv(frame, draft)
    if stale := [name for name in _FILES if name not in names and (folder / name).exists()]:
        warn(f"This fit has no {listing(stale)}; what {folder} holds under that name is still from an earlier one.")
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
    for name, table in {ENRICHMENT: analysis.enrichment, ASSOCIATIONS: analysis.associations}.items():
        if table is not None:
            frames[name] = tables.numbered(table, noun)
    return frames
