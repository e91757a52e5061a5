"""What the columns of a key hold, by their titles: groups, variables or signs."""

import math
import re
from collections.abc import Sequence

# Where a key has several titles of a kind, the earliest here is taken.
_GROUP_TITLES = (
    *("group", "set", "term", "geneset", "gsname", "pathway", "regulon", "sector", "scale", "subscale", "trait"),
    *("module", "factor", "component", "source", "construct", "dimension", "domain", "facet"),
)
_VARIABLE_TITLES = (
    *("variable", "gene", "genesymbol", "symbol", "feature", "member", "ticker", "item", "target"),
    *("indicator", "question"),
)
_SIGN_TITLES = ("sign", "keyed", "keying", "polarity")
# These also stand over other things, such as the right answers of a test, so other values there are no fault.
_POSSIBLE_SIGN_TITLES = ("direction", "key", "scoring", "loading", "weight")
_REVERSAL_TITLE = re.compile(r"(is)?(r|rev|reversed?|inverted|recoded?)(coded|scored|keyed|item|coding|scoring)?")
_FALLING = {"-", "r", "rev", "reverse", "reversed", "neg", "negative", "minus", "down", "inverse", "inverted"}
_RISING = {"", "+", "f", "forward", "normal", "direct", "pos", "positive", "plus", "up"}
_YES = {"1", "1.0", "true", "t", "yes", "y", "x", "*"}
_NO = {"0", "0.0", "false", "no", "n", "na"}


def titled_columns(titles: Sequence[str]) -> tuple[list[int], list[int]]:
    """The columns whose titles say that they hold groups, and those that say variables; the likeliest first."""
    plain = [_plain(title) for title in titles]
    groups, variables = (
        [j for title in known for j, each in enumerate(plain) if each == title]
        or [j for title in known for j, each in enumerate(plain) if each in (f"{title}s", f"{title}name", f"{title}id")]
        for known in (_GROUP_TITLES, _VARIABLE_TITLES)
    )
    # A source is the regulator in a network of targets; anywhere else it is more likely where an item comes from.
    if len(groups) > 1:
        is_network = bool(variables) and plain[variables[0]] == "target"
        groups.sort(key=lambda j: (plain[j] == "source") != is_network)
    return groups, variables


def number(cell: str) -> float | None:
    """The cell's value, with either decimal mark and any minus sign."""
    try:
        value = float(_with_plain_minus(cell).replace(",", "."))
    except ValueError:
        return None
    return value if math.isfinite(value) else None


def reversals(title: str, cells: Sequence[str]) -> tuple[list[bool] | None, str]:
    """Which rows are reversed, if this is a column of signs; and a doubt, if it should be one and is not."""
    plain = _plain(title)
    is_yes_or_no = _REVERSAL_TITLE.fullmatch(plain) is not None
    if not (is_yes_or_no or plain in _SIGN_TITLES or plain in _POSSIBLE_SIGN_TITLES):
        return None, ""
    meaning = {cell: _is_reversed(cell, is_yes_or_no) for cell in dict.fromkeys(cells)}
    if unclear := [cell for cell, each in meaning.items() if each is None]:
        is_fault = plain not in _POSSIBLE_SIGN_TITLES
        return None, f"its column {title!r} has {unclear[0]!r}, which is no sign" if is_fault else ""
    # Weights other than 1 and -1 are a network's, whose sets are judged without signs.
    if plain == "weight" and any(number(cell) not in (1, -1) for cell in meaning):
        return None, ""
    return [bool(meaning[cell]) for cell in cells], ""


def holds_signs(cells: Sequence[str]) -> bool:
    """Whether a column without a known title has nothing but plus and minus."""
    distinct = {_with_plain_minus(cell) for cell in cells}
    return distinct <= {"", "+", "-", "1", "+1", "-1", "R", "r"} and not distinct <= {"", "1"}


def _is_reversed(cell: str, is_yes_or_no: bool) -> bool | None:
    word = _with_plain_minus(cell).lower()
    if is_yes_or_no and (word in _YES or word in _NO):
        return word in _YES
    if is_yes_or_no and word in ("-", "+"):  # a dash under "reversed" may as well stand for "no"
        return None
    if word in _FALLING or word in _RISING:
        return word in _FALLING
    value = None if is_yes_or_no else number(word)
    return value < 0 if value else None


def _with_plain_minus(cell: str) -> str:
    return cell.removeprefix("'").replace("\u2212", "-").replace("\u2013", "-")


def _plain(title: str) -> str:
    return re.sub(r"[\W_]", "", title).lower()
