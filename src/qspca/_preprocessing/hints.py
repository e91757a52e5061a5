"""Moved to `qspca._checks`, which `prepare` runs."""


def cell_hints(*_: object) -> tuple[str, ...]:
    return ()
