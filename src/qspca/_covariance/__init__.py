"""The covariance interface and its layouts. `qspca._pipeline` leads to them from the user's input."""

from qspca._covariance.base import Covariance, scatter
from qspca._covariance.deflated import deflate
from qspca._covariance.gram import Gram
from qspca._covariance.prepared import Prepared
from qspca._covariance.worth import Worth

__all__ = ["Covariance", "Gram", "Prepared", "Worth", "deflate", "scatter"]
