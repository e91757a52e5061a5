"""The factor model's tables, laid out as journals print them."""

from collections.abc import Sequence
from typing import NamedTuple

from qspca._report.analysis import Analysis
from qspca._report.component import Component
from qspca._report.measured import Standardised, known

# What fits across a printed page, and down a few of them.
_MOST_FACTORS, _MOST_ROWS = 12, 250
# Of a fit that is larger than that, an excerpt fills about a page.
_EXCERPT_FACTORS, _EXCERPT_ROWS = 8, 48


class Line(NamedTuple):
    """One variable of the loading table."""

    name: str
    #: For each factor of the table; None where the variable is no member.
    cells: list[Standardised | None]
    #: The column of its largest loading, whose interval is printed.
    main: int


class LoadingTable(NamedTuple):
    """The variables in blocks by their main factor, each block by descending loading."""

    factors: list[Component]
    lines: list[Line]
    #: The most members shown of one factor; None if all are.
    most_members: int | None
    #: For each of the `factors`, its correlations with those before it.
    correlations: list[list[float | None]]


def loading_table(analysis: Analysis) -> LoadingTable | None:
    """Of all the factors where they fit, and otherwise of those most worth reading. None without any loadings."""
    factors = [each for each in analysis.overview if each.reliability is not None]
    if analysis.measurement is None or not factors:
        return None
    factors = factors if len(factors) <= _MOST_FACTORS else factors[:_EXCERPT_FACTORS]
    is_excerpt = len(factors) < len(analysis.overview) > _MOST_FACTORS or _n_members(factors) > _MOST_ROWS
    most = _EXCERPT_ROWS // len(factors) if is_excerpt else None
    factors.sort(key=lambda each: each.number)
    between = analysis.measurement.correlations
    correlations = [
        [known(between[each.number - 1, other.number - 1]) for other in factors[:i]] for i, each in enumerate(factors)
    ]
    return LoadingTable(factors, _lines(factors, most), most, correlations)


def _n_members(factors: Sequence[Component]) -> int:
    return len({name for each in factors for name in each.names})


def _lines(factors: Sequence[Component], most: int | None) -> list[Line]:
    members = [dict(zip(each.names, each.standardised, strict=True)) for each in factors]
    shown = (name for own in members for name in sorted(own, key=lambda name: -_size(own[name]))[:most])
    lines = []
    for name in dict.fromkeys(shown):
        cells = [own.get(name) for own in members]
        sizes = [_size(cell) for cell in cells]
        lines.append(Line(name, cells, sizes.index(max(sizes))))
    return sorted(lines, key=lambda line: (line.main, -_size(line.cells[line.main])))


def _size(cell: Standardised | None) -> float:
    return -1.0 if cell is None else abs(cell.loading or 0.0)
