"""Readers: from the file a user has to a table of samples by variables."""

from qspca._io.reading import read, read_chunks, should_stream

__all__ = ["read", "read_chunks", "should_stream"]
