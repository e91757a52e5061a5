"""How far to trust a result: an answer in plain language for each check."""

import numpy as np

from qspca._certify import Certificate
from qspca._errors import listing
from qspca._factors.reproducibility import REPRODUCIBLE
from qspca._report.analysis import Analysis
from qspca._report.checks import RELIABLE
from qspca._report.sentences import MOST_NAMED, REPRODUCIBILITY, Finding, detection_sentence
from qspca._text import counted, percent

# A third of fewer rows is used up by the other factors that a variable is tested beyond.
_FEWEST_TO_CONFIRM = 30
_LEFT_OVER = ("residual_component", "unexplained_variance")


def findings(analysis: Analysis) -> list[Finding]:
    """How far to trust the result: an answer for each check."""
    checks, found = analysis.checks, []
    if checks.test is not None:
        found.append(Finding("Is it real?", detection_sentence(checks.test), True))
    if reproducibility := _reproducibility(analysis):
        found.append(Finding("Are they reproducible?", reproducibility, True))
    if few := [each.number for each in analysis.components if each.few_rows]:
        answer = (
            f"Yes, a few rows carry {analysis.noun} {listing(few, MOST_NAMED)}. Look at the scores to tell a rare "
            "condition from an error."
        )
        found.append(Finding("Do a few rows carry any?", answer))
    if left := [note.message for note in analysis.notes if note.kind in _LEFT_OVER]:
        found.append(Finding("Is anything left over?", " ".join(["Yes.", *left])))
    if checks.stability is not None:
        found.append(Finding("Is it stable?", _stability(analysis), True))
    if checks.selections:
        found.append(Finding("Which variables hold up?", _selection(analysis), True))
    if checks.certificate is not None:
        found.append(Finding("Could a better one exist?", _certificate(analysis, checks.certificate)))
    return found


def _reproducibility(analysis: Analysis) -> str:
    """Empty where it was not measured."""
    factors = [each for each in analysis.components if each.reproducibility is not None]
    if not factors:
        return ""
    count = sum(not each.falls_short for each in factors)
    return (
        f"{count:,} of {len(factors):,} {'has' if count == 1 else 'have'} a reproducibility of {REPRODUCIBLE} or more; "
        f"the median is {np.median([each.reproducibility or 0.0 for each in factors]):.2f}. "
        f"The figure is {REPRODUCIBILITY}."
    )


def _stability(analysis: Analysis) -> str:
    """Over all components at once."""
    stability = analysis.checks.stability
    assert stability is not None
    is_member, returns = analysis.model.components_ != 0, stability.matched >= RELIABLE
    frequencies = stability.frequencies[is_member]
    sentence = (
        f"In {stability.n_draws} refits on random halves of the rows, {np.sum(frequencies >= RELIABLE):,} of the "
        f"{len(frequencies):,} chosen variables returned at least {RELIABLE:.0%} of the time."
    )
    shaky = [f"{i + 1} ({share:.0%})" for i, share in enumerate(stability.matched) if share < RELIABLE]
    if shaky:
        sentence += f" Less stable as a whole: {analysis.noun} {listing(shaky, MOST_NAMED)}."
    if (is_member & (stability.frequencies < RELIABLE))[returns].any():
        sentence += f" Where its {analysis.noun} returns, a variable that does not is weak, or has close substitutes."
    return sentence


def _selection(analysis: Analysis) -> str:
    """By component for a few of them, and in total for many."""
    checks, components = analysis.checks, analysis.model.components_
    confirmed, sizes = [checks.n_confirmed(i, loadings) for i, loadings in enumerate(components)], analysis.model.k_
    if len(components) <= MOST_NAMED:
        counts = ", ".join(f"{n} of the {sizes[i]} in {analysis.noun} {i + 1}" for i, n in enumerate(confirmed))
    else:
        counts = f"{sum(confirmed):,} of the {sizes.sum():,} chosen variables"
    sentence = (
        f"A refit on two thirds of the rows, tested on the rest at a false discovery rate of {checks.fdr:.3g}, "
        f"confirms {counts}. A variable is untested if the refit did not put it forward."
    )
    if not any(confirmed) and analysis.model.n_samples_ < _FEWEST_TO_CONFIRM:
        sentence += " So few rows can hardly confirm anything, so this is no evidence against the groups."
    if unmatched := [position + 1 for position, each in enumerate(checks.selections) if not each.matched]:
        sentence += (
            f" It found no match for {analysis.noun} {listing(unmatched, MOST_NAMED)}, so nothing there was tested."
        )
    selected = np.concatenate([each.support for each in checks.selections])
    if others := [analysis.names[j] for j in np.setdiff1d(selected, np.flatnonzero(components.any(axis=0)))]:
        sentence += (
            f" In no {analysis.noun}, yet correlated with a score (perhaps weakly or negatively): {listing(others)}."
        )
    return sentence


def _certificate(analysis: Analysis, proof: Certificate) -> str:
    """Whether another component of the first one's size could have more variance."""
    ours, size = analysis.model.explained_variance_[0], counted(int(analysis.model.k_[0]), "variable")
    room = proof.upper_bound / ours - 1
    if proof.variance > ours * (1 + 1e-6):
        return (
            f"Yes: a component of {size} was found with {percent(proof.variance / ours - 1)} more variance than "
            f"component 1, and none can have over {percent(room)} more."
        )
    if proof.optimal:
        return f"No: it is proven that no component of {size} has more variance than component 1."
    return (
        f"None was found, and it is proven that none of {size} has over {percent(room)} more variance than component 1."
    )
