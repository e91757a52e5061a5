"""The groups of variables in a table, and sparse PCA from sparse linear regression."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from qspca import baselines as baselines
    from qspca import datasets as datasets
    from qspca import plot as plot
    from qspca import solvers as solvers
    from qspca import tl as tl
    from qspca._certify import certify as certify
    from qspca._components.path import sparsity_path as sparsity_path
    from qspca._components.q_statistics import q_statistics as q_statistics
    from qspca._confirm import confirm as confirm
    from qspca._errors import InputError as InputError
    from qspca._errors import QspcaWarning as QspcaWarning
    from qspca._inference.detection import detect as detect
    from qspca._inference.selection import select_variables as select_variables
    from qspca._inference.stability import stability as stability
    from qspca._inference.support import estimate_sparsity as estimate_sparsity
    from qspca._inference.support import recover_support as recover_support
    from qspca._io import read as read
    from qspca._io import read_chunks as read_chunks
    from qspca._meaning import enrich as enrich
    from qspca._model import SparseFactors as SparseFactors
    from qspca._model import SparsePCA as SparsePCA
    from qspca._model import load as load
    from qspca._report.api import report as report
    from qspca._runtime.config import config as config
    from qspca._table import CovarianceMatrix as CovarianceMatrix
    from qspca._table import Table as Table

__version__ = "0.4.0"

# Names load on first use, so that `qspca --help` starts without NumPy, Numba or scikit-learn.
_HOMES = {
    "InputError": "_errors",
    "QspcaWarning": "_errors",
    "config": "_runtime.config",
    "Table": "_table",
    "read": "_io",
    "read_chunks": "_io",
    "CovarianceMatrix": "_table",
    "q_statistics": "_components.q_statistics",
    "sparsity_path": "_components.path",
    "detect": "_inference.detection",
    "recover_support": "_inference.support",
    "estimate_sparsity": "_inference.support",
    "select_variables": "_inference.selection",
    "stability": "_inference.stability",
    "certify": "_certify",
    "SparseFactors": "_model",
    "SparsePCA": "_model",
    "load": "_model",
    "enrich": "_meaning",
    "confirm": "_confirm",
    "report": "_report.api",
}
_SUBMODULES = ("baselines", "datasets", "plot", "solvers", "tl")

__all__ = [*_HOMES, *_SUBMODULES]


def __getattr__(name: str) -> Any:
    if name in _SUBMODULES:
        return import_module(f"qspca.{name}")
    if name in _HOMES:
        return getattr(import_module(f"qspca.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'qspca' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
