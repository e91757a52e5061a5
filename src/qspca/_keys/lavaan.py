"""The part of lavaan's model syntax (Rosseel 2012) that states a confirmatory factor model.

Whatever would make lavaan fit another model than ours is refused, and never skipped.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

from qspca._errors import InputError
from qspca._keys.key import Entry, Key

# The longer of two operators that begin alike comes first.
_OPERATOR = re.compile(r"=~|~\*~|~~|<~|:=|==|~|<|>|\||%|:")
_UNSUPPORTED = {
    "~": "a regression or an intercept",
    "<~": "a composite",
    "~*~": "a scaling factor",
    ":=": "a defined parameter",
    "==": "an equality constraint",
    "<": "an inequality constraint",
    ">": "an inequality constraint",
    "|": "a threshold",
    "%": "a group's weight",
    ":": "a level, a group or an interaction",
}
_SYNTAX_LINE = re.compile(r"\s*(`[^`]*`|[^,;\t#!`]+?)\s*=~|\s*[\w.]+\s+(~~?|<~|:=)\s+[^,\t]+$")
_QUOTED_NAME = re.compile(r"`[^`]*`")
_R_STRING = re.compile(
    r"""^[^#!`'"\n]*(?:<-|=|\(|^)\s*(['"])((?:(?!\1).)*=~(?:(?!\1).)*)\1""", re.DOTALL | re.MULTILINE
)
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)"


class _Term(NamedTuple):
    modifier: str
    name: str


@dataclass(frozen=True)
class _Statement:
    left: list[str]
    operator: str
    right: list[_Term]
    #: The file and line, as an error starts.
    place: str

    def refusal(self, cause: str, cure: str) -> InputError:
        return InputError(f"{self.place} {cause}; {cure}.")


def is_lavaan(lines: list[str]) -> bool:
    return any(_SYNTAX_LINE.match(line) for line in lines if "~" in line or ":=" in line)


def read_lavaan(text: str, source: str) -> Key:
    """The factors of ``=~`` and the correlated errors of ``~~``. The model may stand in a string of an R script."""
    statements = list(_statements(_model_in(text, source), source))
    factors = {name for each in statements if each.operator == "=~" for name in each.left}
    _check_labels(statements)
    entries: list[Entry] = []
    has_marker: set[str] = set()
    started: set[str] = set()
    for statement in (each for each in statements if each.operator == "=~"):
        for factor in statement.left:
            for term in statement.right:
                entries.append(_loading(statement, factor, term, factors, is_first=factor not in started))
                started.add(factor)
                has_marker |= {factor} if _is_number(term.modifier) else set()
    key = Key.of(entries)
    members = set(key.variables)
    pairs = {
        frozenset(pair): pair
        for statement in statements
        if statement.operator == "~~"
        for pair in _error_pairs(statement, factors, members, has_marker)
    }
    return replace(key, correlated_errors=tuple(pairs.values()))


def _model_in(text: str, source: str) -> str:
    """The string that holds the model, on its own lines of the file; or else all the text."""
    strings = list(_R_STRING.finditer(text))
    if len(strings) > 1:
        raise InputError(f"{source} holds {len(strings)} models; keep one of them.")
    return "\n" * text.count("\n", 0, strings[0].start(2)) + strings[0][2] if strings else text


def _masked(text: str) -> str:
    """With the names in backticks blanked, so that nothing in them is taken for syntax."""
    return _QUOTED_NAME.sub(lambda name: "_" * len(name[0]), text)


def _split(text: str, separator: str) -> list[str]:
    cuts = [-1, *(found.start() for found in re.finditer(separator, _masked(text))), len(text)]
    return [text[cuts[i] + 1 : cuts[i + 1]].strip() for i in range(len(cuts) - 1)]


def _statements(text: str, source: str) -> Iterator[_Statement]:
    """A line without an operator goes on with the statement before it."""
    pieces: list[tuple[int, str]] = []
    for number, line in enumerate(text.split("\n"), 1):
        for piece in filter(None, _split(_split(line.replace("\u02dc", "~"), "[#!]")[0], ";")):
            if pieces and not _OPERATOR.search(_masked(piece)):
                if not (pieces[-1][1].endswith(("+", "~", "*")) or piece.startswith("+")):
                    raise InputError(
                        f"{source}, line {number} has no operator; join it to the line before with +, or start it "
                        "with # if it is a remark."
                    )
                pieces[-1] = pieces[-1][0], f"{pieces[-1][1]} {piece}"
            else:
                pieces.append((number, piece))
    for number, piece in pieces:
        yield _parsed(piece, f"{source}, line {number}")


def _parsed(text: str, place: str) -> _Statement:
    operators = list(_OPERATOR.finditer(_masked(text)))
    if not operators:
        raise InputError(f"{place} has no operator; write it as factor =~ a + b, or start it with # if it is a remark.")
    for operator in (each[0] for each in operators if each[0] in _UNSUPPORTED):
        raise InputError(
            f"{place} has the operator {operator}, for {_UNSUPPORTED[operator]}, and only =~ and ~~ are supported; "
            "remove it, or fit this model in lavaan."
        )
    if len(operators) > 1:
        raise InputError(f"{place} has several operators; give each statement a line of its own.")
    left, right = (
        [_term(each, place) for each in _split(side, r"\+")]
        for side in (text[: operators[0].start()], text[operators[0].end() :])
    )
    if modifiers := [term.modifier for term in left if term.modifier]:
        raise InputError(f"{place} has the modifier {modifiers[0]}*, which is not supported; fit this model in lavaan.")
    return _Statement([term.name for term in left], operators[0][0], right, place)


def _term(text: str, place: str) -> _Term:
    *modifiers, name = _split(text, r"\*")
    if not name:
        raise InputError(f"{place} lacks a name beside an operator or a +; add the name, or remove the sign.")
    return _Term("*".join(modifiers).replace(" ", ""), name[1:-1] if _QUOTED_NAME.fullmatch(name) else name)


def _is_number(modifier: str) -> bool:
    return re.fullmatch(_NUMBER, modifier) is not None


def _is_label(modifier: str) -> bool:
    return modifier != "NA" and re.fullmatch(r"[^\W\d][\w.]*", modifier) is not None


def _start(modifier: str) -> float | None:
    found = re.fullmatch(rf"start\(({_NUMBER})\)", modifier)
    return float(found[1]) if found else None


def _check_labels(statements: list[_Statement]) -> None:
    """A label only names a parameter, unless two share it."""
    seen: set[str] = set()
    for statement in statements:
        for label in (term.modifier for term in statement.right for _ in statement.left if _is_label(term.modifier)):
            if label in seen:
                raise statement.refusal(
                    f"repeats the label {label}*, and equality constraints are not supported",
                    "remove the labels, or fit this model in lavaan",
                )
            seen.add(label)


def _check_free(statement: _Statement, term: _Term) -> None:
    if not (term.modifier in ("", "NA") or _is_label(term.modifier) or _start(term.modifier) is not None):
        raise statement.refusal(
            f"has {term.modifier}*{term.name}, and fixed or constrained parameters are not supported",
            f"remove {term.modifier}*, or fit this model in lavaan",
        )


def _loading(statement: _Statement, factor: str, term: _Term, factors: set[str], is_first: bool) -> Entry:
    """A 1 on the first member only sets the factor's unit. A negative starting value marks a reversed member."""
    if term.name in factors:
        raise statement.refusal(
            f"makes the factor {term.name!r} a member of {factor!r}, and higher-order factors are not supported",
            "remove it, or fit this model in lavaan",
        )
    if not (is_first and _is_number(term.modifier) and float(term.modifier) == 1):
        _check_free(statement, term)
    return Entry(factor, term.name, (_start(term.modifier) or 0) < 0)


def _error_pairs(
    statement: _Statement, factors: set[str], members: set[str], has_marker: set[str]
) -> Iterator[tuple[str, str]]:
    """Variances and the factors' correlations are always free, so stating them adds nothing."""
    for first in statement.left:
        for term in statement.right:
            second = term.name
            sets_unit = first == second and first in factors - has_marker and _is_number(term.modifier)
            if not (sets_unit and float(term.modifier) > 0):
                _check_free(statement, term)
            if strangers := [name for name in (first, second) if name not in factors and not _is_among(name, members)]:
                raise statement.refusal(
                    f"has {strangers[0]!r}, which is a member of no factor", "add it to one with =~, or remove it"
                )
            if (first in factors) != (second in factors):
                raise statement.refusal(
                    f"lets {first!r} and {second!r} covary, which are a factor and a variable",
                    "make the variable a member of the factor with =~",
                )
            if first not in factors and first != second:
                yield first, second


def _is_among(name: str, members: set[str]) -> bool:
    return name in members or f"-{name}" in members
