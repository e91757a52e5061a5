"""A table of parameters fitted to the samples of one or more conditions, and what chance would do to it."""

from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qspca._arrays import Floats, Indices, Mask
from qspca._factor_model.model import LEAST_NOISE
from qspca._factor_model.parameters import Implied, Kind, Parameters
from qspca._factor_model.samples import Sample, Variation, inverse_and_log_determinant, scores_of

# Steps end once the deviance of a row can fall by no more than the first; at the second, printed digits are right.
_AIM, _CONVERGED = 1e-12, 1e-7
_MOST_STEPS, _MOST_HALVINGS = 200, 30
# The loadings of a factor that is not there drift without end. So many steps must lower the chi-square by so much.
_STALLED_STEPS, _STALLED = 10, 0.01
# Gaps and misfit make Fisher's information differ from the curvature. So many earlier steps correct it, as in L-BFGS.
_REMEMBERED_STEPS = 12
# Added to the information at unit diagonal, so that a direction without any gets a huge variance instead of an error.
_RIDGE = 1e-10
# A parameter is undetermined if its variance is this many times what it would be with all the others known.
_UNDETERMINED = 1e8
# A member that the others predict far better than its least noise allows.
_MOST_PRECISION = 10 / LEAST_NOISE
#: With less than this share of its information left by the free parameters, a further one would not be identified.
LEAST_OWN_SHARE = 1e-6


class Chance(NamedTuple):
    """The discrepancies that a true model, and true independence, are expected to have."""

    of_model: float
    of_independence: float


@dataclass(frozen=True, eq=False)
class TableSolution:
    """`values` and `number` have a row for each condition, and a column for each row of the table."""

    parameters: Parameters
    values: Floats
    #: Which free parameter each value is, or -1 if it is fixed. Values with one number are equal.
    number: Indices
    samples: Sequence[Sample]
    has_converged: bool = True

    @classmethod
    def starting_at(
        cls, parameters: Parameters, values: Floats, samples: Sequence[Sample], equal: Sequence[Kind] = ()
    ) -> "TableSolution":
        """With the kinds `equal` the same in every condition, and so with their means over the conditions as values.

        The factors have mean 0 and variance 1 in the first condition. In the others, equal loadings set their
        variances free, and equal intercepts their means.
        """
        is_shared = np.isin(parameters.kind, equal)
        is_scale, is_origin = parameters.are_variances(Kind.FACTOR_COVARIANCE), parameters.kind == Kind.FACTOR_MEAN
        is_fixed = np.tile(is_scale | is_origin, (len(samples), 1))
        is_fixed[1:] = (is_scale & (Kind.LOADING not in equal)) | (is_origin & (Kind.INTERCEPT not in equal))
        places = np.arange(values.size).reshape(values.shape)
        number = np.full(values.shape, -1)
        number[~is_fixed] = np.unique(np.where(is_shared, places[0], places)[~is_fixed], return_inverse=True)[1]
        means = np.average(values, axis=0, weights=[each.n_rows for each in samples])
        return cls(parameters, np.where(is_shared, means, values), number, samples)

    @property
    def n_free(self) -> int:
        return int(self.number.max()) + 1

    @property
    def df(self) -> int:
        m = self.parameters.shape[0]
        return len(self.samples) * (m * (m + 1) // 2 + m * self.parameters.has_means) - self.n_free

    @property
    def n_rows(self) -> float:
        return sum(each.n_rows for each in self.samples)

    @cached_property
    def shares(self) -> Floats:
        return np.array([each.n_rows for each in self.samples]) / self.n_rows

    @cached_property
    def implied(self) -> list[Implied]:
        return [Implied(self.parameters, each) for each in self.values]

    @property
    def discrepancy(self) -> float:
        """The chi-square over the number of rows."""
        return max(self._deviance_and_scores[0] - float(self.shares @ [s.least_deviance for s in self.samples]), 0.0)

    @property
    def independence_discrepancy(self) -> float:
        return float(self.shares @ [each.independence_deviance - each.least_deviance for each in self.samples])

    @cached_property
    def is_held(self) -> Mask:
        """The free parameters that are noise variances which would fall below their bound."""
        return (self._free_values <= self._lowest * (1 + 1e-6)) & (self._deviance_and_scores[1] < 0)

    def fitted(self) -> "TableSolution":
        """By Fisher scoring from here."""
        point, steps = self, deque[tuple[Floats, Floats]](maxlen=_REMEMBERED_STEPS)
        deviances = deque[float](maxlen=_STALLED_STEPS)
        for _ in range(_MOST_STEPS):
            deviances.append(point._deviance_and_scores[0])
            is_stalled = len(deviances) == _STALLED_STEPS and (deviances[0] - deviances[-1]) * self.n_rows < _STALLED
            scores = point._deviance_and_scores[1] * ~point.is_held
            direction = point._direction(scores, steps)
            if (gain := abs(scores @ direction)) < _AIM or is_stalled:
                break
            if (better := point._along(direction)) is None:
                if not steps:
                    break
                steps.clear()
                continue
            move, fall = better._free_values - point._free_values, scores - better._deviance_and_scores[1]
            if (better.is_held != point.is_held).any():
                steps.clear()
            elif move @ fall > 0:
                steps.append((move, fall * ~point.is_held))
            point = better
        return replace(point, has_converged=bool(gain < _CONVERGED))

    @cached_property
    def variations(self) -> list[Variation]:
        return [sample.variation(each) for sample, each in zip(self.samples, self.implied, strict=True)]

    @cached_property
    def changes(self) -> Floats:
        """Independent changes of `values`, along a new first axis, whose squares add up to their variances."""
        return np.pad(self._changes, ((0, 0), (0, 1)))[:, self.number]

    def chance(self) -> Chance | None:
        """What the parameters do not absorb of the samples' own variation (Satorra and Bentler 1994), if known."""
        of_model = self.shares @ [each.discrepancy for each in self.variations]
        of_model -= np.sum(self._changes * self._score_changes(self.number))
        if not (self.df and of_model > 0):
            return None
        of_independence, m = self.shares @ [each.of_independence for each in self.variations], self.parameters.shape[0]
        like_the_model = of_model / self.df * len(self.samples) * m * (m - 1) / 2
        return Chance(float(of_model), float(like_the_model if np.isnan(of_independence) else of_independence))

    def chance_gain(self, freer: "TableSolution") -> float:
        """How far the discrepancy is expected to fall if this model is true and is set free as `freer` is.

        Both models are taken at this one's values, so it cannot be negative (Satorra and Bentler 2010).
        """
        absorbed = []
        for number in (freer.number, self.number):
            scores = self._score_changes(number)
            absorbed.append(np.sum(scores @ inverse_information(self._summed(self._informations, number)) * scores))
        return float(absorbed[0] - absorbed[1])

    def gains_of_release(self) -> Floats:
        """For each value: how far the discrepancy is expected to fall if it alone may differ from those it equals."""
        inverse, gains = inverse_information(self._summed(self._informations, self.number)), np.zeros(self.values.shape)
        for c, (sample, information) in enumerate(zip(self.samples, self._informations, strict=True)):
            free = np.flatnonzero(self.number[c] >= 0)
            numbers, crossed = self.number[c, free], self.shares[c] * information[:, free]
            own = self.shares[c] * information.diagonal()
            left = own - np.sum(crossed @ inverse[np.ix_(numbers, numbers)] * crossed, axis=1)
            scores = self.shares[c] * sample.scores(self.implied[c])
            np.divide(scores**2, left, out=gains[c], where=left > LEAST_OWN_SHARE * own)
        return gains

    def undetermined(self) -> Mask:
        """The rows of the table that can change without changing the moments."""
        information = self._complete_information()
        inflation = inverse_information(information).diagonal() * information.diagonal()
        return np.asarray(np.append(~(inflation < _UNDETERMINED), False)[self.number].any(axis=0))

    @cached_property
    def _free_values(self) -> Floats:
        values = np.empty(self.n_free + 1)
        values[self.number] = self.values
        return values[:-1]

    @cached_property
    def _lowest(self) -> Floats:
        lowest = np.full(self.n_free, -np.inf)
        lowest[self.number[:, self.parameters.are_variances(Kind.ERROR_COVARIANCE)]] = LEAST_NOISE
        return lowest

    @cached_property
    def _deviance_and_scores(self) -> tuple[float, Floats]:
        deviance, scores = 0.0, np.zeros(self.n_free + 1)
        for sample, implied, share, number in zip(self.samples, self.implied, self.shares, self.number, strict=True):
            slope = sample.slope(implied.mean, implied.covariance)
            deviance += share * slope.deviance
            scores[number] += share * scores_of(slope, implied)
        return deviance, scores[:-1]

    @cached_property
    def _informations(self) -> list[Floats]:
        return [sample.information(each) for sample, each in zip(self.samples, self.implied, strict=True)]

    @cached_property
    def _changes(self) -> Floats:
        curvatures = (sample.curvature(each) for sample, each in zip(self.samples, self.implied, strict=True))
        return self._score_changes(self.number) @ inverse_information(self._summed(curvatures, self.number))

    def _score_changes(self, number: Indices) -> Floats:
        parts = []
        for variation, share, own in zip(self.variations, self.shares, number, strict=True):
            part = np.zeros((len(variation.scores), number.max() + 1))
            part[:, own[own >= 0]] = share * variation.scores[:, own >= 0]
            parts.append(part)
        return np.sum(parts, axis=0) if self.samples[0].is_paired else np.vstack(parts)

    def _summed(self, informations: Iterable[Floats], number: Indices) -> Floats:
        """From the information among the table's rows in each condition, that among the free parameters."""
        total = np.zeros((number.max() + 1,) * 2)
        for information, share, own in zip(informations, self.shares, number, strict=True):
            free = np.flatnonzero(own >= 0)
            total[np.ix_(own[free], own[free])] += share * information[np.ix_(free, free)]
        return total

    def _complete_information(self) -> Floats:
        """As if no cell were missing, which costs far less."""
        informations = (
            (rows := each.derivatives()).information(rows, each.in_basis(each.precision)) for each in self.implied
        )
        return self._summed(informations, self.number)

    def _direction(self, scores: Floats, steps: Sequence[tuple[Floats, Floats]]) -> Floats:
        """Nocedal's two loops, about the inverse information."""
        direction, weights, moving = scores.copy(), [], np.flatnonzero(~self.is_held)
        for move, fall in reversed(steps):
            weights.append(move @ direction / (move @ fall))
            direction -= weights[-1] * fall
        direction[moving] = _solved(self._complete_information()[np.ix_(moving, moving)], direction[moving])
        for (move, fall), weight in zip(steps, reversed(weights), strict=True):
            direction += (weight - fall @ direction / (move @ fall)) * move
        return direction

    def _is_nearly_singular(self) -> bool:
        """With few rows and many gaps, the likelihood may rise without bound toward such a covariance."""
        return any(each.precision.diagonal().max() > _MOST_PRECISION for each in self.implied)

    def _along(self, direction: Floats) -> "TableSolution | None":
        """The first better point that halving the step finds."""
        for halvings in range(_MOST_HALVINGS):
            free = np.maximum(self._free_values + direction / 2**halvings, self._lowest)
            point = replace(self, values=np.where(self.number >= 0, free[self.number], self.values))
            try:
                if point._deviance_and_scores[0] < self._deviance_and_scores[0] and not point._is_nearly_singular():
                    return point
            except np.linalg.LinAlgError:  # not a covariance matrix
                continue
        return None


def inverse_information(information: Floats) -> Floats:
    """An observed information may be indefinite where a parameter is at its bound."""
    units, scaled = _at_unit_diagonal(information)
    try:
        return inverse_and_log_determinant(scaled)[0] / np.outer(units, units)
    except np.linalg.LinAlgError:
        return np.linalg.inv(scaled) / np.outer(units, units)


def _solved(information: Floats, scores: Floats) -> Floats:
    units, scaled = _at_unit_diagonal(information)
    return np.asarray(np.linalg.solve(scaled, scores / units) / units)


def _at_unit_diagonal(information: Floats) -> tuple[Floats, Floats]:
    units = np.sqrt(np.maximum(np.abs(information.diagonal()), _RIDGE))
    return units, information / np.outer(units, units) + _RIDGE * np.eye(len(units))
