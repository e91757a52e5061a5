"""``qspca demo``."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
from sklearn.datasets import load_breast_cancer

from qspca._cli.fitting import find_components
from qspca._cli.showing import show
from qspca._cli.terminal import say_json
from qspca._report.as_json import analysis_json
from qspca._table import Table


def demo(for_fit: Mapping[str, Any], as_json: bool) -> None:
    """``qspca fit`` on a real table."""
    components = find_components(_breast_cancer(), for_fit)
    if as_json:
        say_json(analysis_json(components))
    else:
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
