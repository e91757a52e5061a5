"""The factor model under every published figure.

The standardised members of r given groups follow ``x = L f + e``. The loadings L are zero outside the groups, the
factors f have unit variances and correlations Phi, and each variable's noise e is its own, with variances Psi, unless
a key lets two errors correlate. So the members' correlation matrix is ``Sigma = L Phi L' + Psi``. The estimates
minimise

    log det Sigma + trace(S / Sigma)

for the observed correlations S. That is maximum likelihood for normal data, and consistent for any data: confirmatory
factor analysis (Joreskog 1969, Psychometrika 34, 183-202).

`measurement.py` has the stages in order, and `fitting.py` chooses between two routes. In the quick one, S is only ever
multiplied by r vectors, so it may be wider than it has rows, and need not be stored. A model of moderate size goes on
to the table of `parameters.py`, from which misfit, correlated errors, gaps and invariance all follow.
"""

from qspca._factor_model.fitting import Method
from qspca._factor_model.measurement import Measurement, measure, measure_components
from qspca._factor_model.model import GivenGroup, groups_of

__all__ = ["GivenGroup", "Measurement", "Method", "groups_of", "measure", "measure_components"]
