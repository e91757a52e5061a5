"""``qspca demo``."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pandas as pd
from sklearn.datasets import load_breast_cancer

from qspca._cli.fitting import find_components, find_factors
from qspca._cli.showing import show
from qspca._cli.terminal import say, say_json
from qspca._report.as_json import analysis_json
from qspca._table import Table


def demo(for_factors: Mapping[str, Any], for_fit: Mapping[str, Any], as_json: bool) -> None:
    """Both questions, asked of one real table. The arguments are the options of the two commands."""
    table = _breast_cancer()
    factors = find_factors(table, for_factors)
    if not as_json:
        say("What are the groups of variables? (qspca factors)", bold=True)
        show(factors, was_saved=for_factors["out"] is not None)
        say()
    components = find_components(replace(table, notes=(), labels=None, annotations=None), for_fit)
    if as_json:
        components = replace(components, notes=factors.notes + components.notes)
        say_json(analysis_json(components) | {"factors": analysis_json(factors)})
    else:
        say("Which five variables have the most variance? (qspca fit)", bold=True)
        show(components)


def _breast_cancer() -> Table:
    """Ten properties of cell nuclei, each as a mean, an error and a worst value, with the diagnosis as label."""
    cancer = load_breast_cancer()
    annotations = pd.DataFrame({"diagnosis": cancer.target_names[cancer.target]})
    annotations.attrs["labels"] = ["diagnosis"]
    return Table(
        cancer.data,
        tuple(map(str, cancer.feature_names)),
        notes=("Measurements of cell nuclei in breast tumours (Wolberg, Street and Mangasarian), from scikit-learn.",),
        source="Wisconsin breast cancer data",
        annotations=annotations,
    )
