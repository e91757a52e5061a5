"""Bytes to numbered lines of text."""

import codecs
import io
import re
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import islice
from typing import IO

from qspca._errors import InputError, Note
from qspca._io.options import flag
from qspca._io.source import Source
from qspca._table.answers import is_answer

Line = tuple[int, str]

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19]")
_UNDECODED = re.compile("[\udc80-\udcff]")
_GARBLED = re.compile(r"[^\x00-\x7f]{4}")
_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp1254", "cp1256", "gb18030", "cp950", "cp932", "cp949")
_CELLS_TRIED = 2000
_PIECE = 2**18
_QUICK_LOOK = 2**20
_BLANKS = ' \t\n,;|"'


class UndecodableError(InputError):
    """Bytes that are not text in the encoding chosen, which a look at the whole file may choose better."""


class Text:
    """A text file with its encoding and number of lines: both from its start alone, unless `thorough`.

    `fallback` is the encoding to try if the file is not Unicode.
    """

    def __init__(
        self, source: Source, encoding: str | None, notes: list[str], thorough: bool = True, fallback: str | None = None
    ) -> None:
        self.source = source
        candidates = [encoding] if encoding else self._likely_encodings(fallback)
        for self.encoding in candidates:
            try:
                self.n_lines = self._count_lines(thorough)
            except UnicodeError:
                continue
            if not (encoding or self.encoding.startswith("utf") or self.encoding == fallback):
                notes.append(self._guess_note())
            return
        if candidates == ["utf-8"]:
            deque(self.lines(), 0)  # which names the line
        raise self._undecodable(source.name, " or ".join(candidates))

    def _guess_note(self) -> Note:
        """Western text has its accents one or two at a time; longer runs are another script, wrongly decoded."""
        with self._opened() as text:
            is_garbled = self.encoding == "cp1252" and _GARBLED.search(text.read(_PIECE)) is not None
        name = "Windows-1252" if self.encoding == "cp1252" else f"{self.encoding}, going by its answers"
        cure = f"if names look wrong, pass {flag('encoding')}, such as cp1251 for Russian or gb18030 for Chinese."
        return Note("encoding", f"{self.source.name} is not UTF-8 and was read as {name}", cure, is_garbled)

    def _likely_encodings(self, fallback: str | None) -> list[str]:
        """The one that a byte-order mark or the zero bytes show, or else UTF-8 and the likeliest code page."""
        with self.source.open() as stream:
            sample = stream.read(_PIECE)
        start = sample[:4096]
        for mark, encoding in _BYTE_ORDER_MARKS.items():
            if start.startswith(mark):
                return [encoding]
        for offset, encoding in enumerate(("utf-16-be", "utf-16-le")):
            if start[offset::2].count(0) > len(start) // 3 and not start[1 - offset :: 2].count(0):
                return [encoding]
        self._refuse_binary(start.decode("latin-1"))
        if fallback and not fallback.startswith("utf"):
            return ["utf-8", fallback]
        text = "" if sample.isascii() else sample.decode("utf-8", "surrogateescape")[:-3]
        n_undecoded = len(_UNDECODED.findall(text))
        if 2 * n_undecoded < len(text) - len(text.encode("ascii", "ignore")):  # a stray byte must not garble the rest
            return ["utf-8"]
        return ["utf-8", _code_page(sample) if n_undecoded else "cp1252"]

    def _refuse_binary(self, text: str) -> None:
        if _CONTROL.search(text):
            raise InputError(
                f"{self.source.name} holds binary data in no format that can be read; save the table as CSV, "
                "Excel, Parquet or .npy."
            )

    def _count_lines(self, thorough: bool) -> int:
        """Exactly, or in proportion to the start. Raises `UnicodeError` if the encoding is wrong."""
        count, seen = 1, 0
        with self.source.open_with_raw() as (stream, raw):
            text = io.TextIOWrapper(stream, self.encoding)
            while piece := text.read(_PIECE):
                if not seen:
                    self._refuse_binary(piece[:4096])
                count += piece.count("\n")
                seen += len(piece)
                if seen >= _QUICK_LOOK and not thorough:
                    return int(count * self.source.path.stat().st_size / raw.tell())
        return count

    def lines(self) -> Iterator[Line]:
        """Every line with its number, counting from 1."""
        with self._opened() as text:
            yield from self._numbered(text, 1)

    def pieces(self, first_line: int, length: int, n_last: int) -> Iterator[str]:
        """The text from `first_line` on, in whole lines of about `length` characters together.

        The last piece holds the last `n_last` lines that are not blank, and nothing before them.
        """
        with self._opened() as text:
            for _ in islice(text, first_line - 1):
                pass
            held = ""
            while more := text.read(length):
                held = "".join((held, more, text.readline()))
                cut = _start_of_last_lines(held, n_last)
                if cut:
                    yield held[:cut]
                    held = held[cut:]
            yield held

    def lines_of(self, pieces: Iterable[str], first_line: int) -> Iterator[Line]:
        """`lines` for pieces that begin at `first_line`."""
        lines = (line for piece in pieces if piece for line in piece.removesuffix("\n").split("\n"))
        return self._numbered(lines, first_line)

    @contextmanager
    def _opened(self) -> Iterator[IO[str]]:
        with self.source.open() as stream, io.TextIOWrapper(stream, self.encoding, errors="surrogateescape") as text:
            try:
                yield text
            except UnicodeError:
                raise self._undecodable(self.source.name, self.encoding) from None

    def _numbered(self, lines: Iterable[str], first: int) -> Iterator[Line]:
        for number, line in enumerate(lines, first):
            if not line.isascii():
                if _UNDECODED.search(line):
                    raise self._undecodable(f"{self.source.name}, line {number}", self.encoding)
                line = line.lstrip("\ufeff")
            if not line.startswith("```"):  # the fence around a table copied from a page
                yield number, line.rstrip("\n\x1a")

    @staticmethod
    def _undecodable(place: str, encoding: str) -> InputError:
        return UndecodableError(
            f"{place} is not {encoding} text; name its encoding, such as cp1252, with {flag('encoding')}."
        )


def _code_page(sample: bytes) -> str:
    """The one in which the most cells are known answers, which for most files is none and so the first."""
    cells = [cell for cell in set(re.split(rb'[\r\n\t,;"]', sample)) if not cell.isascii()][:_CELLS_TRIED]
    counts = {page: sum(is_answer(cell.decode(page, "replace")) for cell in cells) for page in _CODE_PAGES}
    return max(_CODE_PAGES, key=lambda page: counts[page] * (counts[page] > 1))


def _start_of_last_lines(text: str, count: int) -> int:
    """Where the last `count` lines that are not blank begin; 0 if there are no more than that."""
    start = len(text)
    while count and start:
        start, end = text.rfind("\n", 0, start - 1) + 1, start
        count -= bool(text[start:end].strip(_BLANKS))
    return start
