"""Keeps names from a user's file as plain text wherever they are shown."""

import re

_CONTROLS = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069\ud800-\udfff]")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")


def printable(text: object) -> str:
    """On one line, with control characters spelt out so that they cannot steer a terminal."""
    return _CONTROLS.sub(lambda match: ascii(match[0])[1:-1], str(text))


def shortened(text: object, most: int = 28) -> str:
    """Cut in the middle, since long names tend to differ at either end."""
    text = printable(text)
    return text if len(text) <= most else f"{text[: most // 2]}…{text[most // 2 + 1 - most :]}"


def spreadsheet_text(text: str) -> str:
    """With a leading apostrophe where a spreadsheet would otherwise run it as a formula."""
    is_risky = text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r"))
    return f"'{text}" if is_risky and not _NUMBER.fullmatch(text) else text


def without_apostrophe(text: str) -> str:
    """What `spreadsheet_text` was given."""
    return text[1:] if text.startswith("'") and spreadsheet_text(text[1:]) == text else text


def counted(count: int, noun: str) -> str:
    """Such as ``1,200 rows`` or ``1 row``."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def percent(share: float) -> str:
    """To a tenth of a percent, and to two digits below 1%."""
    return f"{share:.1%}" if share >= 0.01 or share <= 0 else f"{100 * share:#.2g}%"
