"""Which of a table's columns are variables, which name or label its rows, and which are set aside."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from qspca._errors import InputError
from qspca._io.cells import TRUTH, Spelling, all_plain, is_measurement
from qspca._io.names import counted, quoted, require_known
from qspca._io.options import Options, flag

_DATE = re.compile(r"\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}([T ].*)?|\d{1,2}:\d\d.*|\d{1,2}[- ][A-Za-z]{3,9}[- ]\d{2,4}")
_SAVED_INDEX = re.compile(r"Unnamed: 0(\.\d+)?|__index_level_\d+__|\.\.\.1|row\.?names?")
_IDENTIFIER = re.compile(
    r"(?i:(.*[ _.-])?(id|identifier)|id_ref|(gene|sample|subject|patient|probe|entrez|user|row)id)|.*[a-z]I[dD]"
)
# These can also name a measurement, so they count only in the first column, and only if its values agree.
_ROW_WORDS = re.compile(
    r"(?i:index|idx|row|obs|record|case|nr\.?|#|sample|subject|patient|participant|gene|probe)|No\.?"
)
_DATE_NAME = re.compile(r"(.*[ _.-])?(date|datetime|timestamp)", re.IGNORECASE)
_WHOLE = re.compile(r"\s*\d+(\.0*)?\s*")

_REASONS = {
    "text": "of text",
    "date": "of dates or times",
    "identifier": "of identifiers",
    "serial date": "of dates written as numbers",
    "empty": "with no name and no values",
    "annotation": "of annotation",
    "dropped": "as asked",
}


@dataclass
class Roles:
    """Positions of columns in the file."""

    variables: list[int] = field(default_factory=list)
    index: int | None = None
    annotations: list[int] = field(default_factory=list)
    identifiers: list[int] = field(default_factory=list)


def is_row_title(name: str) -> bool:
    """Whether a header cell reads like the title of a column of row names."""
    return any(pattern.fullmatch(name) for pattern in (_SAVED_INDEX, _IDENTIFIER, _ROW_WORDS))


def content(cells: Sequence[str], spelling: Spelling) -> str:
    """'number', 'truth', 'date', 'text' or 'blank'. A column of numbers with stray words in it is 'number'."""
    distinct = set(cells) - spelling.missing
    if all_plain(distinct):
        return "number"
    filled = [cell.strip() for cell in cells if not spelling.is_missing(cell)]
    if not filled:
        return "blank"
    if all(cell.lower() in TRUTH for cell in filled):
        return "truth"
    words = {cell for cell in set(filled) if not is_measurement(cell)}
    if 2 * sum(cell in words for cell in filled) <= len(filled) or 2 * len(words) < len(set(filled)):
        return "number"
    return "date" if all(_DATE.fullmatch(word) for word in words) else "text"


def assign_roles(
    names: Sequence[str],
    kinds: Sequence[str],
    samples: Sequence[Sequence[str]],
    options: Options,
    source: str,
    notes: list[str],
) -> Roles:
    """Give each column its role, from its kind and a sample of its cells.

    `kinds` holds results of `content`, or 'index', 'annotation' and 'empty' where the format has already decided.
    """
    # Variables of a turned table are rows, and those of a covariance matrix rows too: they are chosen later.
    chosen = options.columns if not (options.transpose or options.covariance) else None
    if chosen is None and not options.transpose:
        require_known(options.keep, names, source, "to keep")
    forced, dropped = {*options.keep, *(chosen or ())}, set(options.drop)
    roles = Roles()
    aside: dict[str, list[str]] = {}
    for position, (name, kind) in enumerate(zip(names, kinds, strict=True)):
        if kind == "number" and name not in forced and not options.covariance:
            kind = _kind_by_name(name, samples[position], position)
        elif kind == "blank" and _IDENTIFIER.fullmatch(name):
            kind = "identifier"
        if kind in ("identifier", "index"):
            roles.identifiers.append(position)
        if name in options.described_by and not options.transpose:
            roles.annotations.append(position)
            if name not in forced and kind != "index":
                continue
        is_numeric = kind in ("number", "truth", "blank")
        if name in dropped and name not in forced and not (options.covariance and is_numeric):
            aside.setdefault("dropped", []).append(name)
        elif is_numeric or name in forced:
            if chosen is None or name in forced:
                roles.variables.append(position)
        elif roles.index is None and (kind == "index" or _names_rows(kind, name, samples[position], position, options)):
            roles.index = position
            notes.append(_row_name_note(name, position, samples[position]))
        else:
            aside.setdefault("identifier" if kind == "index" else kind, []).append(name)
            is_of_samples = not (options.transpose or options.covariance)
            if kind != "empty" and is_of_samples and position not in roles.annotations[-1:]:
                roles.annotations.append(position)
    for kind, left_out in aside.items():
        cure = f"; to use one as a variable pass {flag('keep')}" if kind in ("identifier", "serial date") else ""
        notes.append(f"Left out {counted(len(left_out), 'column')} {_REASONS[kind]}: {quoted(left_out)}{cure}.")
    if chosen is not None:
        require_known(chosen, names, source, "among its columns")
    elif roles.variables[:1] == [0] and names[0] not in forced and _counts_rows(samples[0], least=10):
        notes.append(
            f"Column {names[0]!r} counts up by one; if it only numbers the rows, pass {flag('drop', names[0])}."
        )
    if not roles.variables:
        raise InputError(
            f"{source} has no column of numbers left among {quoted(names, 3)}; "
            f"if it was split wrongly, pass {flag('sep')}."
        )
    return roles


def _kind_by_name(name: str, cells: Sequence[str], position: int) -> str:
    """A column of numbers is taken for something else only when both its name and its values say so."""
    if _SAVED_INDEX.fullmatch(name):
        return "index"
    if _IDENTIFIER.fullmatch(name):
        fractions = any(is_measurement(cell) and not _WHOLE.fullmatch(cell) for cell in cells)
        return "number" if fractions or len(set(cells)) < min(len(cells), 3) else "identifier"
    if position == 0 and _ROW_WORDS.fullmatch(name):
        if not all(is_measurement(cell) for cell in cells if cell.strip()):
            return "text"
        if all(_WHOLE.fullmatch(cell) for cell in cells) and len(set(cells)) == len(cells):
            is_counter = name.lower() in ("index", "no", "no.", "nr", "nr.", "#", "obs", "case")
            return "identifier" if not is_counter or _counts_rows(cells, least=2) else "number"
    if _DATE_NAME.fullmatch(name) and all(_is_serial_date(cell) for cell in cells if is_measurement(cell)):
        return "serial date"
    return "number"


def _is_serial_date(cell: str) -> bool:
    """Days since 1900 as spreadsheets count them, 20240131, or seconds since 1970."""
    whole = re.match(r"\s*(\d+)", cell)
    return whole is not None and (20_000 <= int(whole[1]) <= 80_000 or len(whole[1]) in (8, 10, 13))


def _counts_rows(cells: Sequence[str], least: int) -> bool:
    if len(cells) < least or not all(_WHOLE.fullmatch(cell) for cell in cells):
        return False
    first = float(cells[0])
    return first <= 1 and all(float(cell) == first + step for step, cell in enumerate(cells))


def _names_rows(kind: str, name: str, cells: Sequence[str], position: int, options: Options) -> bool:
    if kind not in ("text", "date", "identifier") or not cells:
        return False
    if position == 0 and options.transpose:  # gene symbols repeat
        return True
    return (position == 0 or is_row_title(name)) and len(set(cells)) == len(cells)


def _row_name_note(name: str, position: int, cells: Sequence[str]) -> str:
    cure = f"; to use it as a variable pass {flag('keep', name)}" if all_plain(cells) else ""
    column = "the first column" if position == 0 and name.startswith("x0") else f"column {name!r}"
    return f"Took {column} ({quoted(cells[:2])}, ...) as the row names{cure}."
