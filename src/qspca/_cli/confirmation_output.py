"""A confirmation in the terminal, as JSON, and as a folder of tables."""

import json
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from rich.markup import escape

from qspca._cli.showing import show_findings
from qspca._cli.terminal import say, say_table
from qspca._confirm import Confirmation
from qspca._confirm.display import Section, model_sections, outcome_sections
from qspca._confirm.tables import CROSS_LOADING
from qspca._errors import Note, listing, warn
from qspca._files import atomic_paths
from qspca._report.sentences import ROW_CAUTION
from qspca._report.tables import write_csv
from qspca._text import printable

# These differ from the files of `qspca factors`, so that both may write to one folder.
_SUMMARY, _SYNTAX = "confirmation.json", "model.lav"
_COMPARISONS = {"differences": "differences.csv", "invariance": "invariance.csv", "means": "factor_means.csv"}
_TABLES: dict[str, Callable[[Confirmation], pd.DataFrame]] = {
    "verdicts.csv": lambda result: result.factors.reset_index(),
    "standardised_loadings.csv": lambda result: _with_communalities(result),
    "factor_correlations.csv": lambda result: _correlated_pairs(result),
    "correlated_errors.csv": lambda result: result.correlated_errors,
    "misfit.csv": lambda result: result.misfit,
}
FILES = (_SUMMARY, _SYNTAX, *_COMPARISONS.values(), *_TABLES)
# The tables that are factor by factor, by their titles among the pairs.
_OF_PAIRS = {"correlation": "correlations", "low": "correlations_low", "high": "correlations_high", "htmt": "htmt"}
_WHERE = "--json and --out give them all"


def counted_from_one(result: Confirmation) -> Confirmation:
    """With a model's factors numbered as the command line numbers them everywhere."""
    index, misfit = result.factors.index + 1, result.misfit
    between = {name: getattr(result, name).set_axis(index).set_axis(index, axis=1) for name in _OF_PAIRS.values()}
    first = [
        each + 1 if kind == CROSS_LOADING else each for kind, each in zip(misfit.kind, misfit["first"], strict=True)
    ]
    return replace(
        result,
        **between,
        loadings=result.loadings.assign(factor=result.loadings.factor + 1),
        factors=result.factors.set_axis(index),
        misfit=misfit.assign(first=pd.Series(first, dtype=object)),
        conditions={name: counted_from_one(each) for name, each in result.conditions.items()},
        differences=None if result.differences is None else result.differences.set_axis(index),
        means=None if result.means is None else result.means.assign(factor=result.means.factor + 1),
    )


def show(result: Confirmation, noun: str, row_notes: Sequence[str]) -> None:
    """The model's figures where they fit on a screen, and the verdicts last."""
    for section in (*model_sections(result, noun, _WHERE), *outcome_sections(result, noun, _WHERE)):
        _show_section(section)
    show_findings([], row_notes)
    caution, factors = f" {ROW_CAUTION}" if row_notes else "", result.factors
    if factors.holds.notna().any():
        say(f"Groups that hold: {factors.holds.sum():,} of {factors.holds.count():,} tested.{caution}")
    if not factors.one_factor.all():
        say(f"Groups that are more than one factor: {_tally(~factors.one_factor, noun)}.{caution}")
    if result.differences is not None and result.differences.differs.notna().any():
        say(f"Groups that differ between the conditions: {_tally(result.differences.differs, noun)}.{caution}")


def _show_section(section: Section) -> None:
    if section.heading:
        say(section.heading, bold=True)
    if section.rows:
        # A title is read as markup, and may be a name from the user's file.
        say_table([escape(printable(title)) for title in section.titles], section.rows, section.text_columns)
    for sentence in section.sentences:
        say(sentence)
    say()


def _tally(verdicts: pd.Series, noun: str) -> str:
    named = f" ({noun.lower()} {listing(verdicts.index[verdicts.fillna(False)].tolist())})" if verdicts.any() else ""
    return f"{verdicts.sum():,} of {verdicts.count():,} tested{named}"


def as_json(result: Confirmation, notes: Sequence[str]) -> dict[str, Any]:
    """A figure that is left out is null, or absent from ``fit``."""
    whole = {
        "n_samples": result.n_samples,
        "notes": list(notes),
        "factors": _records(result.factors.reset_index()),
        "loadings": _records(_with_communalities(result)),
        "correlations": _records(_correlated_pairs(result)),
        "correlated_errors": _records(result.correlated_errors),
        "fit": result.fit,
        "misfit": _records(result.misfit),
        "lavaan": result.lavaan,
    }
    if result.differences is None:
        return whole
    whole["conditions"] = {name: as_json(each, each.notes) for name, each in result.conditions.items()}
    return whole | {name: None if frame is None else _records(frame) for name, frame in _comparisons(result).items()}


def _comparisons(result: Confirmation) -> dict[str, pd.DataFrame | None]:
    """The tables that `by` adds, under their names in `_COMPARISONS`."""
    indexed = (None if each is None else each.reset_index() for each in (result.differences, result.invariance))
    return dict(zip(_COMPARISONS, (*indexed, result.means), strict=True))


def _records(frame: pd.DataFrame) -> list[dict[str, Any]]:
    return frame.astype(object).where(frame.notna(), None).to_dict("records")


def _with_communalities(result: Confirmation) -> pd.DataFrame:
    return result.loadings.assign(communality=result.loadings.variable.map(result.communalities))


def _correlated_pairs(result: Confirmation) -> pd.DataFrame:
    """A row for each pair of factors that has a correlation."""
    index, values = result.correlations.index, result.correlations.to_numpy()
    first, second = np.nonzero(np.triu(~np.isnan(values), 1))
    figures = {title: getattr(result, name).to_numpy()[first, second] for title, name in _OF_PAIRS.items()}
    # Hundreds of gene sets have only the correlations, and a great many pairs.
    known = {title: each for title, each in figures.items() if title == "correlation" or not np.isnan(each).all()}
    return pd.DataFrame({"factor": index[first], "other_factor": index[second]} | known)


def write_folder(result: Confirmation, notes: Sequence[str], folder: Path) -> list[str]:
    """Write the results, and return the files' names. A table has the conditions below the whole, by name."""
    frames = {name: _of_all_conditions(result, table) for name, table in _TABLES.items()}
    for name, frame in _comparisons(result).items():
        if frame is not None:
            frames[_COMPARISONS[name]] = frame
    if stale := [name for name in _COMPARISONS.values() if name not in frames and (folder / name).exists()]:
        message = f"This run has no {listing(stale)}; what {folder} holds under that name is still from an earlier one."
        warn(Note("stale_files", message))
    folder.mkdir(parents=True, exist_ok=True)
    with atomic_paths(*(folder / name for name in (_SUMMARY, _SYNTAX, *frames))) as (summary, syntax, *drafts):
        summary.write_text(json.dumps(as_json(result, notes), indent=2, allow_nan=False), encoding="utf-8")
        syntax.write_text(f"{result.lavaan}\n", encoding="utf-8")
        for frame, draft in zip(frames.values(), drafts, strict=True):
            write_csv(frame, draft)
    return [_SUMMARY, _SYNTAX, *frames]


def _of_all_conditions(result: Confirmation, table: Callable[[Confirmation], pd.DataFrame]) -> pd.DataFrame:
    if not result.conditions:
        return table(result)
    parts = {label: table(each) for label, each in {"": result, **result.conditions}.items()}
    filled = {label: part for label, part in parts.items() if len(part)} or {"": parts[""]}
    return pd.concat(filled, names=["condition"]).reset_index(level=0)
