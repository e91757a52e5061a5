"""Moved to `qspca._checks.factors`."""

from qspca._checks.factors import NOTHING_FOUND as NOTHING_FOUND
from qspca._checks.factors import factor_notes as factor_notes
