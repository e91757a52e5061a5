"""The options of reading, checked once, and the way messages refer to them."""

import codecs
import csv
import math
import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

from qspca._errors import InputError, check_choice, check_count
from qspca._table.answers import answer_key

FilePath = str | os.PathLike[str]
Names = str | Iterable[str]
MissingCodes = str | float | Iterable[str | float]
Codes = Mapping[str, float | None]

#: The options that only some formats have a use for.
_FORMAT_OPTIONS = (
    "sep",
    "decimal",
    "encoding",
    "header",
    "header_rows",
    "skip_rows",
    "index",
    "sheet",
    "layer",
    "feature_type",
    "long",
    "codes",
)
#: The options that change what the data mean, and so travel with a model.
_MEANING_OPTIONS = (
    "na_values",
    "transpose",
    "log1p",
    "drop",
    "keep",
    "select",
    "skip_rows",
    "header_rows",
    "index",
    "layer",
    "feature_type",
    "long",
    "codes",
    "column_codes",
)
_CODE = re.compile(r"\s*(.+?)\s*=\s*([-+]?\d*\.?\d+|NA|missing)\s*(?:[,;]|$)", re.IGNORECASE)
_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "whitespace": " ", "comma": ",", "semicolon": ";"}


def flag_name(option: str) -> str:
    """An option as the command line spells it."""
    return {"na_values": "--na-value", "annotations": "--adjust"}.get(option, f"--{option.replace('_', '-')}")


def flag(option: str, value: object = None) -> str:
    """An option as both the command line and Python spell it."""
    if value is False:
        return f"--no-{option} ({option}=False in Python)"
    name = flag_name(option)
    if value is True:
        return f"{name} ({option}=True in Python)"
    if value is None:
        return f"{name} ({option}= in Python)"
    text = str(value)
    plain = all(character.isalnum() or character in "._-+/," for character in text) and text != ","
    return f"{name} {text if text and plain else repr(text)} ({option}= in Python)"


@dataclass
class Options:
    """The arguments of `read`, which documents them. Lists of names become tuples of text."""

    transpose: bool = False
    na_values: Any = ()
    drop: Any = ()
    keep: Any = ()
    columns: Any = None
    names: Any = None
    labels: Any = None
    log1p: bool = False
    covariance: bool = False
    n_samples: int | None = None
    sep: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    header: bool | None = None
    sheet: str | int | None = None
    annotations: Any = ()
    samples: FilePath | None = None
    select: Any = ()
    skip_rows: int = 0
    header_rows: int | None = None
    index: str | None = None
    layer: str | None = None
    feature_type: Any = ()
    long: Any = ()
    codes: Any = None
    column_codes: Any = None

    def __post_init__(self) -> None:
        self.na_values, self.drop, self.keep = _texts(self.na_values), _texts(self.drop), _texts(self.keep)
        self.transpose, self.log1p = bool(self.transpose), bool(self.log1p)
        self.columns = _texts(self.columns) or None
        self.annotations, self.select = _texts(self.annotations), _texts(self.select)
        self.feature_type = _texts(self.feature_type)
        self.skip_rows = check_count("skip_rows", self.skip_rows, 0)
        if self.header_rows is not None:
            self.header_rows = check_count("header_rows", self.header_rows, 0)
        for name in ("index", "layer"):
            if not isinstance(getattr(self, name), str | None):
                raise InputError(f"{name} must be a name; got {getattr(self, name)!r}.")
        if not isinstance(self.labels, str | os.PathLike | list | tuple | None):
            raise InputError(f"labels must be a column's name or a file's path; got a {type(self.labels).__name__}.")
        self.labels = _texts(self.labels)
        if self.header is not None and not isinstance(self.header, bool):
            raise InputError(f"header must be True, False or None; got {self.header!r}.")
        if self.decimal is not None:
            check_choice("decimal", self.decimal, (".", ","))
        if self.sep is not None:
            self.sep = _SEPARATOR_NAMES.get(self.sep, self.sep)
            if not isinstance(self.sep, str) or len(self.sep) != 1 or self.sep.isalnum() or self.sep in '"\r\n':
                raise InputError(f"sep must be one character such as ';', or 'tab' or 'space'; got {self.sep!r}.")
        if self.encoding is not None:
            try:
                "".encode(self.encoding)
                self.encoding = codecs.lookup(self.encoding).name
            except LookupError:
                raise InputError(f"Unknown encoding {self.encoding!r}; try 'utf-8', 'utf-16' or 'cp1252'.") from None
        self.codes = _codes(self.codes) or None
        if not isinstance(self.column_codes, Mapping | None):
            raise InputError(f"column_codes must map each column's name to its codes; got {self.column_codes!r}.")
        self.column_codes = {str(name): _codes(codes) for name, codes in (self.column_codes or {}).items()} or None
        self._check_long()
        self._check_covariance()

    def _check_long(self) -> None:
        """Three different names, for a table that is neither turned nor a covariance matrix."""
        given = self.long or ()
        self.long = _texts(next(csv.reader([given], skipinitialspace=True)) if isinstance(given, str) else given)
        if given and (len(self.long) != 3 or not all(self.long)):
            raise InputError(
                f"{flag('long')} takes three different columns, as in SAMPLE,VARIABLE,VALUE; got {given!r}."
            )
        if self.long and (self.transpose or self.covariance or self.index is not None):
            raise InputError(
                f"{flag('long')} already says which column names the samples and which the variables; omit "
                "transpose, index and covariance."
            )

    def _check_covariance(self) -> None:
        """A covariance matrix needs a sample count, and has no samples to describe or transform."""
        if not self.covariance:
            if self.n_samples is not None:
                raise InputError(f"A sample count is for a covariance matrix only; add {flag('covariance', True)}.")
            return
        if self.n_samples is None:
            raise InputError(f"A covariance matrix needs the number of samples behind it; pass {flag('n_samples')}.")
        self.n_samples = check_count("n_samples", self.n_samples, 2)
        if self.log1p or self.described_by or self.samples is not None:
            raise InputError(
                "A covariance matrix has no samples to describe or take logarithms of; omit labels, covariates, "
                "sample sheet and log1p."
            )

    @property
    def described_by(self) -> tuple[str, ...]:
        """The columns or files that were named as describing the samples."""
        return (*self.labels, *self.annotations)

    @property
    def missing_numbers(self) -> list[float]:
        """The missing codes that are numbers, which match however the file spells them."""
        numbers = []
        for code in self.na_values:
            try:
                numbers.append(float(code.replace("_", "!")))  # float() reads 1_2 as twelve
            except ValueError:
                continue
        return numbers

    def meaning(self) -> dict[str, Any]:
        """The options that travel with a model."""
        chosen = self.given(_MEANING_OPTIONS)
        return {name: list(value) if isinstance(value, tuple) else value for name, value in chosen.items()}

    def notes_on_unused(self, used: Iterable[str], source: str) -> list[str]:
        """A note for each option that was given although this file's format has no use for it."""
        unused = self.given(name for name in _FORMAT_OPTIONS if name not in used)
        shown = {name: value[0] if isinstance(value, tuple) else value for name, value in unused.items()}
        return [
            f"Ignored {flag(name, None if name in ('long', 'codes') else value)}, which does not apply to the "
            f"format of {source}."
            for name, value in shown.items()
        ]

    def given(self, names: Iterable[str] | None = None) -> dict[str, Any]:
        """Those of these options, or of all, that are not at their default."""
        chosen = {name: getattr(self, name) for name in (vars(self) if names is None else names)}
        return {name: value for name, value in chosen.items() if not _is_default(name, value)}


def _is_default(name: str, value: object) -> bool:
    if name == "names":  # which may be an array
        return value is None
    return value == getattr(Options, name) or value == ()


def _codes(given: Any) -> dict[str, float | None]:
    """From a mapping, or from one or several texts such as 'Never=1,Often=2'. None stands for missing."""
    pairs: list[tuple[Any, Any]] = list(given.items()) if isinstance(given, Mapping) else []
    for text in () if isinstance(given, Mapping) else _texts(given):
        found = _CODE.findall(text)
        if not found or _CODE.sub("", text).strip() or any(re.search(r"=[^,;]*[,;]", answer) for answer, _ in found):
            raise InputError(f"{flag('codes')} takes a number for each answer, as in 'Never=1,Often=2'; got {text!r}.")
        pairs += [(answer.strip("'\""), None if number[0].isalpha() else float(number)) for answer, number in found]
    codes: dict[str, float | None] = {}
    by_key: dict[str, float | None] = {}
    for answer, number in pairs:
        if not isinstance(answer, str) or not isinstance(number, Real | None) or number in (math.inf, -math.inf):
            raise InputError(f"codes must map each answer's text to a number; got {answer!r}: {number!r}.")
        if not answer.strip() or re.fullmatch(r"[-+]?\d*\.?\d+", answer.strip()):
            raise InputError(
                f"{flag('codes')} is for answers in words, as in 'Never=1', and got {answer!r}; to read a number as "
                f"missing pass {flag('na_values')}."
            )
        codes[answer.strip()] = code = None if number is None or math.isnan(number) else float(number)
        if by_key.setdefault(answer_key(answer), code) != code:
            raise InputError(f"{flag('codes')} gives {answer!r} two numbers; give each answer one.")
    return codes


def _texts(items: Any) -> tuple[str, ...]:
    if items is None:
        return ()
    several = [items] if isinstance(items, str | Real | os.PathLike) else items
    return tuple(dict.fromkeys(str(item).strip() for item in several))
