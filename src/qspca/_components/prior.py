"""A sparse prior for the variables' z-scores against a component."""

from typing import NamedTuple

import numpy as np

from qspca._arrays import Floats

# With a smaller mean z-score, members cannot be told from the rest, and fitting the prior would only fit noise.
_LEAST_MEAN = 2.0


class Prior(NamedTuple):
    """A z-score is N(0, 1), or with probability `share` that of a member: N(+-mean, 1 + effect_variance).

    `effect_variance` stands for uneven loadings. Each field has shape (b, 1), a row for each candidate. Methods take
    z-scores by their absolute `size`.
    """

    share: Floats
    mean: Floats
    effect_variance: Floats

    @classmethod
    def weakest(cls, share: float, count: int) -> "Prior":
        """The start for `count` candidates: equal loadings that barely show."""
        return cls(np.full((count, 1), share), np.full((count, 1), _LEAST_MEAN), np.zeros((count, 1)))

    def log_odds(self, size: Floats) -> Floats:
        """The posterior log odds that a variable is a member."""
        variance = 1 + self.effect_variance
        # The likelihood ratio of N(mean, variance) to N(0, 1), then that of the even mixture of both signs.
        log_ratio = size**2 / 2 - (size - self.mean) ** 2 / (2 * variance) - np.log(variance) / 2
        log_ratio += np.log1p(np.exp(-2 * size * self.mean / variance)) - np.log(2)
        return log_ratio + np.log(self.share / (1 - self.share))

    def posterior(self, size: Floats) -> tuple[Floats, Floats]:
        """The probability of membership, and a member's expected sign given that its z-score is positive.

        These are ``expit(log_odds)`` and a tanh, written to share their exponentials: EM spends its time here.
        """
        variance = 1 + self.effect_variance
        wrong_sign_odds = np.exp(size * (-2 * self.mean / variance))
        # The exponent is at most mean^2 / 2, which for a very strong component is past what exp can return.
        null_ratio = np.exp(np.minimum((size - self.mean) ** 2 / (2 * variance) - size**2 / 2, 600.0))
        both_signs = 1 + wrong_sign_odds
        null_odds = null_ratio * (2 * np.sqrt(variance) * (1 - self.share) / self.share) / both_signs
        return 1 / (1 + null_odds), (1 - wrong_sign_odds) / both_signs

    def posterior_mean(self, size: Floats) -> Floats:
        """The posterior mean of the z-score's expectation, which is proportional to the variable's loading."""
        probability, sign = self.posterior(size)
        return probability * (sign * self.mean + self.effect_variance * size) / (1 + self.effect_variance)

    def refitted(self, size: Floats, counts: Floats | float = 1.0) -> "Prior":
        """One EM step for the members' mean and variance, from z-scores of each `size` in these `counts`."""
        probability, sign = self.posterior(size)
        members = counts * probability
        total, weighted_sizes = members.sum(axis=1, keepdims=True), members * size
        signed_mean = (weighted_sizes * sign).sum(axis=1, keepdims=True) / total
        mean = np.maximum(signed_mean, _LEAST_MEAN)
        variance = (weighted_sizes * size).sum(axis=1, keepdims=True) / total - 2 * mean * signed_mean + mean**2
        return Prior(self.share, mean, np.maximum(variance - 1, 0.0))
