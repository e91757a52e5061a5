"""How a refusal ends: with the command that cures it, or else with the one that shows how the file is read."""

import os
import shlex
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from qspca._errors import InputError
from qspca._io.options import FilePath, Options, flag_name

#: The values to add to some of the reading options. A question mark is for the user to fill in.
Cure = dict[str, list[str]]

_EFFECTS = {
    "na_values": "reads those words as missing",
    "drop": "leaves out the columns that it names",
    "codes": "numbers the answers",
    "decimal": "sets the decimal mark",
}
_MOST_COLUMNS_LISTED = 10  # a model asks for all its variables


class CurableError(InputError):
    """All the faults found, with the options that get round them. `cells` has each column's count and examples."""

    def __init__(
        self, problem: str, cure: Cure | None = None, cells: Mapping[str, tuple[int, list[str]]] | None = None
    ) -> None:
        self.problem, self.cure, self.cells = problem, cure or {}, cells or {}
        super().__init__(self.message())

    def message(self, command: str = "") -> str:
        """With the cure at the end of `command`."""
        if not self.cure:
            return self.problem
        flags = as_flags(self.cure)
        effects = " and ".join(_EFFECTS[option] for option in self.cure)
        blanks = ", once each ? is filled in" if is_open(self.cure) else ""
        in_python = ", ".join(f"{option}=" for option in self.cure)
        return (
            f"{self.problem} Unless you correct the file, the following {effects}{blanks} ({in_python} in Python; "
            f"every command takes these options): {f'{command} {flags}'.strip()}"
        )


def is_open(cure: Cure) -> bool:
    """Whether the user has something to fill in."""
    return "decimal" in cure or any("=?" in codes for codes in cure.get("codes", ()))


def read_command(source: FilePath, options: Options) -> str:
    """The ``qspca read`` that reads the file with these options."""
    given = options.given()
    if len(given.get("columns", ())) > _MOST_COLUMNS_LISTED:
        del given["columns"]
    return f"qspca read {shlex.quote(os.fspath(source))} {as_flags(given)}".strip()


def as_flags(options: Mapping[str, Any]) -> str:
    """As typed in a shell, without what only Python can give."""
    words = []
    for option, value in options.items():
        if option == "column_codes" or (option == "names" and not isinstance(value, str | os.PathLike)):
            continue
        if isinstance(value, bool):
            words.append(flag_name(option) if value else f"--no-{option}")
            continue
        values = list(value) if isinstance(value, tuple | list) else [value]
        if isinstance(value, Mapping):
            values = [",".join(f"{word}={'NA' if code is None else f'{code:g}'}" for word, code in value.items())]
        elif option == "long":
            values = [",".join(value)]
        words += [word for each in values for word in (flag_name(option), "tab" if each == "\t" else str(each))]
    return shlex.join(words)


@contextmanager
def pointing(source: FilePath, options: Options) -> Iterator[None]:
    """Inside, every refusal gains its ``qspca read`` command."""
    try:
        yield
    except InputError as error:
        command = read_command(source, options)
        if isinstance(error, CurableError) and error.cure:
            error.args = (error.message(command),)
        elif "qspca read " not in str(error):
            error.args = (f"{error} To see how the file is read, run: {command}",)
        raise
