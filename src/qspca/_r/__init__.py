"""The Python half of the R package in ``r/``, which calls `call` and nothing else."""

from qspca._r.calls import call

__all__ = ["call"]
