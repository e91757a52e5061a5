"""A file's bytes, wherever they come from and however they are compressed."""

import bz2
import gzip
import io
import lzma
import os
import re
import shutil
import sys
import tempfile
import weakref
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib import import_module
from pathlib import Path
from typing import IO, Any

from qspca._errors import InputError, listing
from qspca._files import mark_temporary, remove_temporary
from qspca._io.names import suggestion
from qspca._io.options import FilePath

_DECOMPRESSORS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"\xfd7zXZ\x00": lzma.open}
_DECOMPRESSORS |= {b"BZh%d1AY" % level: bz2.open for level in range(1, 10)}
_ZIP = b"PK\x03\x04"
_SIGNATURES = {
    (b"\x93NUMPY",): "npy",
    (b"PAR1\x15", b"PAR1\x00"): "parquet",  # a header may well begin with a variable called PAR1
    (b"ARROW1\x00",): "feather",
    (b"\x89HDF\r\n\x1a\n",): "hdf5",
    (b"\xd0\xcf\x11\xe0",): "xls",
    (b"%%MatrixMarket",): "mtx",
    (b"RDX2\n", b"RDX3\n", b"X\n\x00\x00"): "r",
    (b"$FL2", b"$FL3"): "sav",
    (b"<stata_dta>", *(bytes([version, order, 1]) for version in range(104, 116) for order in (1, 2))): "dta",
    (bytes(12) + b"\xc2\xea\x81\x60",): "sas7bdat",
    (b"HEADER RECORD***",): "xport",
}
_EXPORT = "save the table as CSV, Parquet or .npy"
#: What is recognised only to be refused, and the cure.
_UNREAD = {
    (
        b"\x80\x02",
        b"\x80\x03",
        b"\x80\x04",
        b"\x80\x05",
    ): f"a Python pickle, which can run code and is never opened; {_EXPORT}",
    (b"%PDF-",): f"a PDF document; {_EXPORT}",
    (b"MATLAB 5", b"MATLAB 7"): f"a MATLAB file; {_EXPORT}",
    (b"<?xml", b"<html", b"<HTML", b"<!DOCTYPE", b"<!doctype", b"<table"): f"a web page or XML; {_EXPORT}",
    (b"\x6c\x1b\x01", b"\x6c\x1b\x10"): "a binary PLINK file; export it with plink2 --export A, and read the .raw file",
    (b"\x28\xb5\x2f\xfd", b"7z\xbc\xaf", b"Rar!\x1a"): "packed with zstd, 7-Zip or RAR; unpack it",
}
_ZIP_MEMBERS = {"xl/workbook.xml": "xlsx", "xl/workbook.bin": "xlsb", "content.xml": "ods"}
#: The programs whose own files are archives, by extension.
_ARCHIVES_OF = {".omv": "jamovi", ".jasp": "JASP", ".qza": "QIIME 2", ".numbers": "Numbers", ".prism": "Prism"}
# R's text form: after a mark, the versions of the format, of the R that wrote it and of the oldest R that reads it.
_ASCII_R = re.compile(rb"(RDA[23]\r?\n)?A\r?\n[23]\r?\n\d{6}\r?\n(131840|197888)\r?\n")
_TAR_MARK = slice(257, 262)


class Source:
    """A file or folder that can be opened many times. Standard input and pipes are copied to a temporary file."""

    def __init__(self, source: FilePath) -> None:
        if not isinstance(source, str | os.PathLike):
            raise InputError(f"Expected a path, or '-' for standard input; got a {type(source).__name__}.")
        if source == "-":
            self.name = "standard input"
            if sys.stdin is None or sys.stdin.isatty():
                raise InputError("Nothing is piped to standard input; give a file's path instead of '-'.")
            self.path = self._spool(getattr(sys.stdin, "buffer", None) or io.BytesIO(sys.stdin.read().encode()))
            return
        self.path = Path(os.path.abspath(os.path.expanduser(source)))
        self.name = self.path.name
        if not os.path.exists(self.path):
            if "://" in str(source):
                raise InputError(f"{source} is a web address; download the file and give its path.")
            folder = self.path.parent
            nearby = os.listdir(folder) if os.path.isdir(folder) and os.access(folder, os.R_OK) else []
            raise InputError(
                f"There is no file {os.fspath(source)!r}; {suggestion(self.name, nearby, 'check the path')}"
            )
        if not self.path.is_dir() and not self.path.is_file():
            with self._failures(), self.path.open("rb") as pipe:
                self.path = self._spool(pipe)

    def _spool(self, stream: IO[bytes]) -> Path:
        with self._failures(), tempfile.NamedTemporaryFile(prefix="qspca-", delete=False) as copy:
            mark_temporary(Path(copy.name))
            weakref.finalize(self, remove_temporary, Path(copy.name))
            shutil.copyfileobj(stream, copy)
        return Path(copy.name)

    @contextmanager
    def _failures(self) -> Iterator[None]:
        """Turn a fault of the file or of its packing into one line."""
        try:
            yield
        except (EOFError, zlib.error, lzma.LZMAError, gzip.BadGzipFile, zipfile.BadZipFile):
            raise InputError(f"{self.name} is cut short or damaged and cannot be unpacked; copy it again.") from None
        except OSError as error:
            raise InputError(
                f"Cannot read {self.name}: {error.strerror or error}; check the file and its rights."
            ) from None

    @contextmanager
    def open_with_raw(self) -> Iterator[tuple[IO[bytes], IO[bytes]]]:
        """The unpacked bytes, and the file beneath them, whose position tells how much has been read."""
        with self._failures(), ExitStack() as stack:
            raw: IO[bytes] = stack.enter_context(self.path.open("rb"))
            start = raw.read(8)
            raw.seek(0)
            stream = raw
            for signature, decompress in _DECOMPRESSORS.items():
                if start.startswith(signature):
                    stream = stack.enter_context(decompress(raw))
            if start.startswith(_ZIP):
                archive = stack.enter_context(zipfile.ZipFile(raw))
                if _zip_format(archive) is None:
                    stream = stack.enter_context(archive.open(self._only_member(archive)))
            yield stream, raw

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        """The unpacked bytes."""
        with self.open_with_raw() as (stream, _):
            stream.seek(0)
            yield stream

    def _only_member(self, archive: zipfile.ZipFile) -> zipfile.ZipInfo:
        members = [item for item in archive.infolist() if not item.is_dir() and "__MACOSX" not in item.filename]
        if len(members) != 1 or members[0].flag_bits & 1:
            if program := _ARCHIVES_OF.get(self.path.suffix.lower()):
                raise InputError(f"{self.name} is a {program} file; export its table from {program} as CSV.")
            held = listing([repr(item.filename) for item in members], 3)
            raise InputError(f"{self.name} is an archive of {held}; unpack it, or save the table as CSV or .xlsx.")
        return members[0]

    @property
    def is_packed(self) -> bool:
        """Whether the file is compressed, or the one member of an archive."""
        with self.open_with_raw() as (stream, raw):
            return stream is not raw

    def unpacked_path(self) -> Path:
        """For readers that need a file of their own format: the file itself, or a temporary unpacked copy."""
        if not self.is_packed:
            return self.path
        with self.open() as stream:
            return self._spool(stream)

    def format(self) -> str:
        """The format by content, since extensions are often wrong or absent."""
        if self.path.is_dir():
            return "folder"
        with self.open() as stream:
            start = stream.read(_TAR_MARK.stop)
            if start.startswith(_ZIP):
                with zipfile.ZipFile(stream) as archive:
                    return _zip_format(archive) or "text"
        if not start:
            raise InputError(f"{self.name} is empty; check the step that wrote it.")
        for signatures, what in _UNREAD.items():
            if start.startswith(signatures):
                raise InputError(f"{self.name} is {what}.")
        if start[_TAR_MARK] == b"ustar" and 0 in start:
            raise InputError(f"{self.name} is a tar archive; unpack it, and give the file or folder inside.")
        if _ASCII_R.match(start):
            return "r"
        return next((name for signatures, name in _SIGNATURES.items() if start.startswith(signatures)), "text")

    @contextmanager
    def parsed_as(self, what: str) -> Iterator[None]:
        """Turn whatever another library's reader raises on a bad file into one line."""
        try:
            yield
        except (InputError, MemoryError):
            raise
        except Exception as error:
            cause = " ".join(str(error).split())[:150].rstrip(".") or type(error).__name__
            raise InputError(
                f"{self.name} cannot be read as {what} ({cause}); if it opens in the program that wrote it, export "
                "the table from there as CSV, and if not, fetch a whole copy."
            ) from error


def import_extra(module: str, what: str) -> Any:
    """A module of the `formats` extra, or a refusal that says how to install it."""
    try:
        return import_module(module)
    except ImportError:
        package = module.partition(".")[0]
        raise InputError(f'Reading {what} needs {package}; install it with pip install "qspca[formats]"') from None


def _zip_format(archive: zipfile.ZipFile) -> str | None:
    members = archive.namelist()
    if kinds := [kind for member, kind in _ZIP_MEMBERS.items() if member in members]:
        return kinds[0]
    return "npz" if all(member.endswith(".npy") for member in members) else None
