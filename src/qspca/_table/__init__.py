"""What counts as input, with its names and annotations."""

from qspca._table.data import CovarianceMatrix, Data, as_data
from qspca._table.table import Chunks, Table

__all__ = ["Chunks", "CovarianceMatrix", "Data", "Table", "as_data"]
