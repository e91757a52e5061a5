"""What is done to the cells before any analysis: counts, log, robust, adjust and scale, in that order."""

from qspca._preprocessing.options import Preprocessing
from qspca._preprocessing.steps import Steps, fit_steps

__all__ = ["Preprocessing", "Steps", "fit_steps"]
