"""Moved to `qspca._checks.outliers`."""

from qspca._checks.outliers import carrying_rows, dominant_row_notes

__all__ = ["carrying_rows", "dominant_row_notes"]
