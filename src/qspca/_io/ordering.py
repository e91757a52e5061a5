"""What the answers themselves show of their order: people give neighbouring answers to related questions."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import permutations

import numpy as np

from qspca._arrays import Floats, standardized
from qspca._errors import Note
from qspca._io.cells import Spelling, all_plain, as_floats, is_number
from qspca._io.column_kinds import SampledColumns
from qspca._io.names import quoted
from qspca._io.options import Options, flag
from qspca._table import answers

MOST_STEPS = 11  # as from 0 to 10
LEAST_ITEMS = 3  # fewer columns with the same answers are no sign of a questionnaire
# Standard errors, to be sure which worded end is the high one: of columns together, and of one against the others.
CLEAR_TOGETHER, CLEAR_ALONE = 2.5, 3.5
_MOST_SEARCHED = 2000  # columns; no questionnaire has more
_MOST_COMPARED = 40  # columns; the cost grows as their square
_MOST_ORDERED = 7  # words; every order of them is tried
_LEAST_ROWS = 30
_LEAST_CORRELATION = 0.25  # of an item with its closest partner, on average


@dataclass(frozen=True)
class UnknownScale:
    """Columns that share a few words, as the items of a questionnaire do, and codes to suggest for them."""

    problem: str
    words: Sequence[str]
    codes: str

    def note(self) -> Note:
        cure = f"To analyse them, give each answer a number with {flag('codes', self.codes)}."
        return Note("answers", self.problem, cure, is_serious=True)


def unknown_scales(columns: SampledColumns, uncoded: Sequence[int], options: Options) -> list[UnknownScale]:
    """Every set of words that several of these columns share."""
    spelling = Spelling(options.na_values)

    def is_step(cell: str) -> bool:
        is_other = is_number(cell) or spelling.is_missing(cell) or answers.is_non_answer(cell)
        return not is_other or answers.is_answer(cell)

    cells = {j: set(columns.samples[j]) for j in uncoded[:_MOST_SEARCHED]}
    used = {
        j: frozenset(filter(is_step, map(str.strip, each)))
        for j, each in cells.items()
        if len(each) <= 3 * MOST_STEPS and not all_plain(each - spelling.missing)
    }
    found: list[UnknownScale] = []
    while True:
        few = Counter(words for words in used.values() if 1 < len(words) <= MOST_STEPS)
        sharing = {words: [j for j in used if used[j] and used[j] <= words] for words, _ in few.most_common(20)}
        words = max(sharing, key=lambda words: len(sharing[words]), default=None)
        if words is None or len(sharing[words]) < LEAST_ITEMS:
            return found
        found += _scale_of(sorted(words), sharing[words], columns)
        used = {j: each for j, each in used.items() if j not in sharing[words]}


def _scale_of(words: list[str], positions: list[int], columns: SampledColumns) -> list[UnknownScale]:
    """None where a few words among numbers may as well stand for missing values."""
    problem = f"The columns {quoted([columns.names[j] for j in positions], 3)} share their answers"
    samples = [columns.samples[j] for j in positions[:_MOST_COMPARED]]
    numbers = as_floats({cell for each in samples for cell in each})
    if not np.isnan(numbers).all():
        steps = _guessed_ends(words, samples, np.unique(numbers[~np.isnan(numbers)]))
        problem += ", with words at the ends that are placed by related items" if steps else ""
        if not steps and any(columns.kinds[j] == "number" for j in positions):
            return []
    elif not (steps := next(filter(None, (scale.place(words) for scale in answers.scales_with(words))), None)):
        steps = _guessed_steps(words, samples)
        problem += ", whose order is guessed from the data: check it, and which end is high" if steps else ""
    codes = [f"{word}={steps[word]:g}" for word in sorted(steps, key=steps.__getitem__)] if steps else []
    return [UnknownScale(f"{problem}.", words, ",".join(codes or (f"{word}=?" for word in words)))]


def _guessed_ends(words: list[str], samples: Sequence[Sequence[str]], numbers: Floats) -> dict[str, float] | None:
    """The numbers just outside an unbroken run, for two words that clearly act as its ends."""
    if len(words) != 2 or (np.diff(numbers) != 1).any():
        return None
    ends = [numbers[0] - 1, numbers[-1] + 1]
    own = ends_evidence(samples, dict(zip(words, ends, strict=True)), sum(ends) / 2)
    together = own.sum() / np.sqrt(len(own))
    return dict(zip(words, ends[:: int(np.sign(together))], strict=True)) if abs(together) > CLEAR_ALONE else None


def _guessed_steps(words: list[str], samples: Sequence[Sequence[str]]) -> dict[str, float] | None:
    """The order of the words under which items correlate best, if both halves of the rows give the same."""
    n_rows = min(map(len, samples))
    if n_rows < _LEAST_ROWS or len(words) > _MOST_ORDERED:
        return None
    cells = np.array([[cell.strip() for cell in column[:n_rows]] for column in samples]).T
    chosen = (cells[:, :, None] == np.array(words)).astype(float)
    orders = np.array([order for order in permutations(range(len(words))) if order[0] < order[-1]])
    steps = orders.argsort(axis=1).astype(np.float64) + 1
    first, second = (_closest_correlations(chosen[half::2], steps) for half in (0, 1))
    if first.argmax() != second.argmax() or first.max() < _LEAST_CORRELATION:
        return None
    return dict(zip(words, steps[first.argmax()].tolist(), strict=True))


def _closest_correlations(chosen: Floats, steps: Floats) -> Floats:
    """For each numbering in `steps`, how closely an item correlates with its closest partner, on average."""
    n_rows, n_items, n_words = chosen.shape
    flat = (chosen - chosen.mean(axis=0)).reshape(n_rows, -1)
    tables = (flat.T @ flat).reshape(n_items, n_words, n_items, n_words).transpose(0, 2, 1, 3).reshape(n_items**2, -1)
    found = []
    for numbers in steps:
        covariances = (tables @ np.outer(numbers, numbers).ravel()).reshape(n_items, n_items)
        deviations = np.sqrt(np.maximum(covariances.diagonal(), 1))
        found.append(np.abs(covariances / np.outer(deviations, deviations) * (1 - np.eye(n_items))).max(axis=1).mean())
    return np.array(found)


def ends_evidence(samples: Sequence[Sequence[str]], steps: Mapping[str, float], middle: float) -> Floats:
    """For columns with worded ends and numbers between: a z-score that the high word lies beside the high numbers.

    The words of a column and its numbers each relate to the other columns. If the ends are the right way round, they
    do so alike.
    """
    n_rows = min(map(len, samples))
    words = np.array([[steps.get(cell.strip(), middle) - middle for cell in each[:n_rows]] for each in samples]).T
    numbers = np.array([as_floats(each[:n_rows]) for each in samples]).T
    by_words, by_numbers = standardized(np.nan_to_num(words)), standardized(numbers)
    scores = np.zeros(len(samples))
    for j in range(len(samples)):
        nearby = [k for k in range(max(j - _MOST_COMPARED, 0), min(j + _MOST_COMPARED, len(samples))) if k != j]
        others = np.c_[by_words[:, nearby], by_numbers[:, nearby]]
        products = by_numbers[:, j] * (others @ (others.T @ by_words[:, j]))
        scores[j] = products.sum() / (np.linalg.norm(products) or 1)
    return scores
