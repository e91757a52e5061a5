"""Which of a table's columns are variables, which name or describe its rows, and which are set aside."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from qspca._errors import InputError, Note
from qspca._io import coding, unlike
from qspca._io.cells import Spelling, all_plain, as_floats, columns_of_lists, is_number, shared_unit, split_flag
from qspca._io.column_kinds import NUMERIC, SampledColumns, counts_rows, is_row_title, kind_by_name
from qspca._io.known import KnownLayout, find_known_layout, plain_names
from qspca._io.names import ColumnsNote, counted, left_out, matching, named, quoted, require_known
from qspca._io.options import Options, flag
from qspca._io.ordering import UnknownScale, unknown_scales
from qspca._io.refusal import CurableError
from qspca._table.answers import Coding

_TO_KEEP = f"to use one pass {flag('keep')}"
#: For each kind of column that is set aside, the reason and the way back.
_REASONS = {
    "text": ("of text", ""),
    "mixed": ("of more words than numbers", f"if a word stands for no value, pass it with {flag('na_values')}"),
    "declared text": ("stored as text", _TO_KEEP),
    "date": ("of dates or times", ""),
    "identifier": ("of identifiers", _TO_KEEP),
    "serial date": ("of dates written as numbers", _TO_KEEP),
    "list": ("of lists such as 1,3", f"if those are decimal commas pass {flag('decimal', ',')}"),
    "empty": ("with no name and no values", ""),
    "no sample": ("with no values", _TO_KEEP),
    "annotation": ("of annotation", ""),
    "describing": ("describing the data", f"{_TO_KEEP}, or choose with {flag('select')}"),
    "dropped": ("as asked", ""),
    "unselected": ("not selected", ""),
}
_MAY_BE_DATA = ("mixed", "declared text", "list")
_LEAST_COUNTED_ROWS = 20  # in a shorter table, a dose or a step may well count up
_CAN_NAME_ROWS = ("text", "date", "serial date", "identifier")
_NO_ANNOTATION = ("empty", "unselected")


@dataclass
class Roles:
    """Positions of columns in the file."""

    variables: list[int] = field(default_factory=list)
    index: int | None = None
    annotations: list[int] = field(default_factory=list)
    identifiers: list[int] = field(default_factory=list)
    flags: list[int] = field(default_factory=list)  # in a turned table, columns that mark a row as no variable
    codings: dict[int, Coding] = field(default_factory=dict)  # of the variables that may hold words
    remembered: dict[str, object] = field(default_factory=dict)  # options that repeat these codings
    units: dict[int, str] = field(default_factory=dict)  # a sign such as %, which each cell of a variable carries
    unknown_scales: list[UnknownScale] = field(default_factory=list)

    @property
    def has_words(self) -> bool:
        """Whether some variable's cells are expected to be more than plain numbers."""
        return bool(self.codings or self.units)


def assign_roles(columns: SampledColumns, options: Options, notes: list[str]) -> Roles:
    """Give each column its role, and note every one that is not read as data."""
    names, kinds = columns.names, columns.kinds
    # Variables of a turned table are rows, and those of a covariance matrix rows too: they are chosen later.
    chosen = None if options.transpose or options.covariance else options.columns
    require_known(chosen or (), names, columns.source, "among its columns")
    forced = {*options.keep, *(chosen or ())}
    described = set() if options.transpose else set(options.described_by)
    dropped = named(options.drop, names) - forced
    roles = Roles(codings=dict.fromkeys(columns.of_kind("truth"), coding.TRUTHS))
    if not options.covariance:
        _refine_kinds(columns, roles, options, () if chosen else options.select, notes)

    roles.identifiers = columns.of_kind("identifier", "index")
    roles.index = _choose_index(columns, options, forced | dropped, described)
    if roles.index is not None:
        notes.append(_row_name_note(columns, roles.index, is_asked=options.index is not None or bool(options.long)))
    aside: dict[str, list[int]] = {}
    for position, (name, kind) in enumerate(zip(names, kinds, strict=True)):
        if position == roles.index or (name in described and name not in forced):
            continue
        if name in dropped and not (options.covariance and kind in NUMERIC):
            aside.setdefault("dropped", []).append(position)
        elif name in forced or (kind in NUMERIC and chosen is None):
            roles.variables.append(position)
        elif kind not in NUMERIC:
            aside.setdefault("identifier" if kind == "index" else kind, []).append(position)
    for kind, positions in aside.items():
        reason, cure = _REASONS[kind]
        notes.append(left_out([names[j] for j in positions], "column", reason, cure, kind in _MAY_BE_DATA))

    uncoded = [*aside.get("text", []), *aside.get("mixed", []), *(j for j in roles.variables if j not in roles.codings)]
    roles.unknown_scales = unknown_scales(columns, uncoded, options) if chosen is None else []
    _settle_codings(roles, names, options, notes)
    _settle_units(roles, columns, options, notes)
    notes += [scale.note() for scale in roles.unknown_scales]

    roles.annotations = roles.flags
    if not (options.transpose or options.covariance):
        annotations = {j for kind, positions in aside.items() if kind not in _NO_ANNOTATION for j in positions}
        if roles.index is not None and columns.distinct_share(roles.index) < 1:  # such as a patient, seen twice
            annotations.add(roles.index)
        roles.annotations = sorted(annotations.union(j for j, name in enumerate(names) if name in described))
    if not roles.variables:
        cure = (
            _REASONS["mixed"][1]
            if "mixed" in aside
            else f"pass {flag('keep')} for those you need"
            if "describing" in aside
            else f"if it was split wrongly, pass {flag('sep')}, and if it holds answers in words, {flag('codes')}"
        )
        problem = f"{columns.source} has no column of numbers left among {quoted(names, 3)}"
        if scales := roles.unknown_scales:
            problems = " ".join(scale.problem for scale in scales)
            raise CurableError(f"{problem}. {problems}", {"codes": [scale.codes for scale in scales]})
        raise InputError(f"{problem}; {cure}.")
    if roles.variables[0] == 0 and names[0] not in forced and counts_rows(columns.samples[0], least=10):
        cure = f"if it only numbers the rows, pass {flag('drop', names[0])}."
        notes.append(Note("row_numbers", f"Column {names[0]!r} counts up by one", cure, is_serious=True))
    return roles


def _settle_codings(roles: Roles, names: Sequence[str], options: Options, notes: list[str]) -> None:
    """Keep the variables' codings and say what they are."""
    found = {j: roles.codings[j] for j in roles.variables if j in roles.codings}
    notes += coding.notes_on_codings(found, names)
    if options.codes and not (found or options.columns or any("--codes" in note for note in notes)):
        notes.append(f"No column's first rows hold the answers given with {flag('codes')}; check their spelling.")
    roles.remembered = coding.remembered(found, names, options.transpose)
    # A coded word may first come below the sampled rows, in what looked like a column of numbers.
    roles.codings = dict.fromkeys(roles.variables if options.codes else (), Coding.of(options.codes)) | found


def _settle_units(roles: Roles, columns: SampledColumns, options: Options, notes: list[str]) -> None:
    """Find the variables whose cells all carry one sign, and say so."""
    spelling = Spelling(options.na_values)
    roles.units = {j: unit for j in roles.variables if (unit := shared_unit(columns.samples[j], spelling))}
    for unit in dict.fromkeys(roles.units.values()):
        names = [columns.names[j] for j, own in roles.units.items() if own == unit]
        notes.append(f"Read {counted(len(names), 'column')} without the sign {unit}: {quoted(names)}.")


def _refine_kinds(
    columns: SampledColumns, roles: Roles, options: Options, select: Sequence[str], notes: list[str]
) -> None:
    """Find the words that are data, and the numbers that are none: by name, by layout, by values, by selection."""
    names, kinds = columns.names, columns.kinds
    columns.mark(_wholly_flagged(columns, Spelling(options.na_values)), "number")
    if not columns.is_declared:
        kinds[:] = map(kind_by_name, names, kinds, columns.samples, range(len(names)))
        columns.mark([0] if _numbers_the_rows(columns) else [], "identifier")
        if options.decimal != ",":
            columns.mark(columns_of_lists(columns.samples, columns.of_kind("number")), "list")
    roles.codings |= coding.find_codings(columns, options, notes)
    columns.mark([j for j in roles.codings if kinds[j] != "truth"], "answers")
    selected = set(matching(select, [names[j] for j in columns.of_kind(*NUMERIC)]))
    if not columns.is_declared:
        plain = plain_names(names)
        if layout := find_known_layout(plain, [cells[0] for cells in columns.samples if cells]):
            _apply_layout(layout, columns, plain, options.transpose, bool(selected), notes)
            roles.flags = layout.flagging(plain) if options.transpose else []
        _find_axis(columns, plain, options, notes)
        if not selected:
            _set_aside_unlike(columns, plain, options, notes)
    if selected:
        spared = [j for j, name in enumerate(names) if name in selected]
        columns.mark(sorted(set(columns.of_kind(*NUMERIC)).difference(spared)), "unselected")


def _wholly_flagged(columns: SampledColumns, spelling: Spelling) -> list[int]:
    """The columns with a flag on every value, such as the latest year's, if columns of numbers have flags too."""
    filled = {
        j: (cell for cell in columns.samples[j] if not spelling.is_missing(cell)) for j in columns.of_kind("text")
    }
    found = [j for j, cells in filled.items() if j not in columns.categories and all(map(split_flag, cells))]
    found = [j for j in found if any(map(split_flag, columns.samples[j]))]
    has_flags = (split_flag(cell) for j in columns.of_kind("number") for cell in columns.samples[j])
    return [j for j in found if is_number(columns.names[j])] or (found if found and any(has_flags) else [])


def _numbers_the_rows(columns: SampledColumns) -> bool:
    """Whether the first column counts the rows, under a name in any language, and no other keeps step with it."""
    if columns.kinds[0] != "number" or not counts_rows(columns.samples[0], _LEAST_COUNTED_ROWS):
        return False
    return not any(unlike.is_ordered(as_floats(columns.samples[j])) for j in columns.of_kind("number")[1:2])


def _apply_layout(
    layout: KnownLayout, columns: SampledColumns, plain: list[str], turned: bool, is_selected: bool, notes: list[str]
) -> None:
    """Mark what the layout lists. A selection by the user replaces its choice among kinds of data."""
    describing, measured = layout.describing(plain), layout.measured(plain)
    if measured and not is_selected:
        describing |= set(range(len(plain))) - measured
    found = [j for j in columns.of_kind(*NUMERIC, "list") if j in describing]
    columns.mark(found, "describing")
    if (index := layout.row_names(plain)) is not None and (turned or columns.distinct_share(index) > 0.5):
        columns.mark(columns.of_kind("index"), "identifier")
        columns.mark([index], "index")
    remarks = [layout.note] if layout.note else []
    if layout.rows and not turned:
        remarks.append(f"Its rows are {layout.rows}; to analyse them as the variables pass {flag('transpose', True)}.")
    if found or remarks:
        is_across = bool(layout.rows) and not turned
        message = f"The layout is that of {layout.tool}."
        notes.append(Note("turned" if is_across else "reading", message, " ".join(remarks), is_across))


def _find_axis(columns: SampledColumns, plain: list[str], options: Options, notes: list[str]) -> None:
    """Let a wavelength or a time in the first column, or under its name in a turned table, name the rows."""
    is_unnamed = options.transpose and not columns.of_kind("index", *_CAN_NAME_ROWS)
    places = [0, *(j for j, name in enumerate(plain) if is_unnamed and unlike.is_axis_title(name))]
    axes = (
        j
        for j in places
        if columns.kinds[j] == "number" and unlike.is_axis(plain[j], columns.samples[j], options.transpose)
    )
    if (axis := next(axes, None)) is None:
        return
    columns.mark([axis], "index")
    is_time = plain[axis].startswith("t")  # rows in time are samples more often than not
    if not (options.transpose or is_time or columns.names[axis] in (*options.keep, *(options.columns or ()))):
        cure = f"if each other column is a spectrum, pass {flag('transpose', True)}."
        notes.append(Note("turned", f"Column {columns.names[axis]!r} is an axis", cure, is_serious=True))


def _set_aside_unlike(columns: SampledColumns, plain: list[str], options: Options, notes: list[str]) -> None:
    """Apply the general check, and note what it leaves in doubt."""
    numbers = columns.of_kind("number")
    if not options.transpose:
        columns.mark(unlike.named_beside_an_axis(columns.names, numbers), "describing")
        return
    columns.mark(columns.of_kind("blank"), "no sample")
    if len(flags := columns.of_kind("truth")) < len(numbers):
        columns.mark(flags, "describing")
    describing, doubtful = unlike.columns_of_features(columns.names, plain, columns.samples, numbers)
    columns.mark(describing, "describing")
    for name in (columns.names[j] for j in doubtful if columns.names[j] not in (*options.drop, *options.keep)):
        cure = f"if it is none, pass {flag('drop', name)}."
        notes.append(Note("unlike_sample", f"Column {name!r} is unlike the other samples", cure, is_serious=True))


def _choose_index(columns: SampledColumns, options: Options, taken: set[str], described: set[str]) -> int | None:
    """The column of row names: the one asked for, else one that the format marks, else the likeliest."""
    names = columns.names
    if options.index is not None:
        require_known([options.index], names, columns.source, "to name the rows")
        return names.index(options.index)
    if marked := [j for j in columns.of_kind("index") if names[j] not in taken]:
        return marked[0]
    free = [j for j in columns.of_kind(*_CAN_NAME_ROWS) if names[j] not in taken and names[j] not in described]
    first = next((j for j, kind in enumerate(columns.kinds) if kind != "empty"), 0)
    shares = {j: columns.distinct_share(j) for j in free if j == first or is_row_title(names[j]) or options.transpose}
    if options.transpose and shares.get(first, 0) > 0.5:  # gene symbols repeat
        return first
    # A sample measured twice must not cost the others their names, but a first column of classes names nothing.
    fitting = [j for j, share in shares.items() if share > 0.7 or (is_row_title(names[j]) and share > 0.1)]
    return max(fitting, key=shares.__getitem__, default=first if options.transpose and first in shares else None)


def _row_name_note(columns: SampledColumns, position: int, is_asked: bool) -> str:
    name, cells = columns.names[position], columns.samples[position]
    cure = f"; to use it as a variable pass {flag('keep', name)}" if all_plain(cells) and not is_asked else ""
    column = "the first column" if position == 0 and name.startswith("x0") else f"column {name!r}"
    message = f"Took {column} ({quoted([cell.strip() for cell in cells[:2]])}, ...) as the row names{cure}."
    return ColumnsNote("reading", message).about([name], "row names")
