"""The estimators, their use on new rows, and their file format."""

from qspca._model.base import SparseEstimator
from qspca._model.factors import SparseFactors
from qspca._model.loading import load
from qspca._model.pca import SparsePCA

__all__ = ["SparseEstimator", "SparseFactors", "SparsePCA", "load"]
