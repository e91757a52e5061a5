"""Scoring keys and sets of variables, as people write them."""

from qspca._keys.key import Key
from qspca._keys.reading import as_key

__all__ = ["Key", "as_key"]
