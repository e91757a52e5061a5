"""The null of independent normal columns, for which a covariance is enough."""

from dataclasses import dataclass

import numpy as np

from qspca._arrays import Floats
from qspca._covariance import Prepared
from qspca._inference.nuisance import Nuisance, ratios, squared_lengths
from qspca._inference.tables import Needs, from_variables
from qspca._random import wishart_factor
from qspca._runtime.runner import Runner


@dataclass(frozen=True, eq=False)
class Gaussian:
    """Independent normal columns, given the observed means and variances, which leaves nothing to estimate.

    With `needs.equal_variances`, only the variances' total is the observed one.
    """

    #: About the means.
    variances: Floats
    #: Zero unless the data were left uncentred.
    means: Floats
    #: Orthonormal rows, projected out of every draw.
    background: Floats
    n_samples: int
    degrees_of_freedom: int
    needs: Needs

    def draw(self, rng: np.random.Generator, runner: Runner) -> Prepared:
        """One table."""
        variables, varying = self._standard_normal(rng), self.variances > 0
        nuisance = Nuisance(self.background, np.empty((0, 0)))
        if self.needs.equal_variances:
            variables = nuisance.removed_from(variables * varying[:, None])
            variables *= np.sqrt(self.variances.sum() / squared_lengths(variables).sum())
        else:
            variables *= (np.sqrt(self.variances) * nuisance.noise_gains(self.variances))[:, None]
            variables = nuisance.removed_from(variables)
            variables *= np.sqrt(ratios(self.variances, squared_lengths(variables)))[:, None]
        if self.needs.rows:
            variables += self.means[:, None] / np.sqrt(self.n_samples)
        elif self.means.any():
            variables = np.column_stack([variables, self.means])
        return from_variables(variables, self.n_samples, self.needs, runner)

    def _standard_normal(self, rng: np.random.Generator) -> Floats:
        """A matrix V, with a row for each variable, such that V V' is Wishart with the right degrees of freedom."""
        d, n, freedom = len(self.variances), self.n_samples, self.degrees_of_freedom
        if self.needs.rows:
            variables = rng.standard_normal((d, n))
            lost = np.linalg.qr(np.column_stack([np.ones(n), rng.standard_normal((n, n - freedom))]))[0][
                :, : n - freedom
            ]
            return variables - (variables @ lost) @ lost.T
        return wishart_factor(d, freedom, rng)
