"""What is done to the cells before any analysis."""

from qspca._preprocessing.options import Preprocessing

__all__ = ["Preprocessing"]
