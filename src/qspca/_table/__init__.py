"""What counts as input, with its names and annotations."""

from qspca._table.data import CovarianceMatrix, Data
from qspca._table.inputs import anndata_input, as_data
from qspca._table.table import Chunks, Table

__all__ = ["Chunks", "CovarianceMatrix", "Data", "Table", "anndata_input", "as_data"]
