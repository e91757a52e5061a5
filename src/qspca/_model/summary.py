"""A fitted model's components, a row each."""

from typing import Any

import numpy as np
import pandas as pd

from qspca._errors import as_note
from qspca._ranking import strongest_first

# About what a notebook shows of one cell.
_N_LEADING = 5


def summary_frame(model: Any, noun: str, **figures: Any) -> pd.DataFrame:
    """`figures` are the columns that only this kind of estimator has."""
    names = model._variable_names()
    leading = [
        ", ".join(f"{'-' if loadings[j] < 0 else ''}{names[j]}" for j in strongest_first(loadings)[:_N_LEADING])
        for loadings in model.components_
    ]
    columns = {
        "size": model.k_,
        "leading": np.array(leading, dtype=object),
        "variance_ratio": model.explained_variance_ratio_,
        **figures,
        "flags": np.array([", ".join(own) for own in component_flags(model)], dtype=object),
    }
    return pd.DataFrame(columns, index=pd.RangeIndex(model.n_components_, name=noun))


def component_flags(model: Any) -> list[list[str]]:
    """For each component, warnings in a word or three: from the fitted attributes, and from the notes about it."""
    marked = {"few rows": getattr(model, "few_rows_", ()), "dense": model.dense_}
    flags = [(int(position), words) for words, mask in marked.items() for position in np.flatnonzero(mask)]
    flags += [flag for note in model._fit_notes for flag in as_note(note).flags]
    return [[words for own, words in dict.fromkeys(flags) if own == i] for i in range(model.n_components_)]
