"""A confirmation as a reader wants it, for the terminal, the prompt and the notebook alike."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from html import escape
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from qspca._errors import as_note, serious_first
from qspca._text import counted, printable, shortened

if TYPE_CHECKING:
    from qspca._confirm.result import Confirmation

# What fits on a screen.
_MOST_GROUPS, _MOST_LOADINGS, _MOST_CORRELATED = 40, 60, 10


class Section(NamedTuple):
    """A table of text under a heading, and sentences below it. Either may be empty."""

    heading: str
    titles: Sequence[str] = ()
    rows: Sequence[Sequence[str]] = ()
    #: The columns that are set to the left.
    text_columns: Sequence[int] = (0,)
    sentences: Sequence[str] = ()


def model_sections(result: "Confirmation", noun: str, where: str) -> Iterator[Section]:
    """The factor model's own figures. `where` says how to get those that are too many to show."""
    loadings = result.loadings.dropna(subset="loading")
    if len(loadings) > _MOST_LOADINGS:
        yield Section("", sentences=[f"There are {len(loadings):,} loadings; {where}."])
    elif len(loadings):
        rows = [
            [str(row.factor), str(row.variable), f"{row.loading:+.2f}", _interval(row.low, row.high), f"{share:.2f}"]
            for row, share in zip(loadings.itertuples(), result.communalities[loadings.variable], strict=True)
        ]
        yield Section(
            "Standardised loadings", [noun, "Variable", "Loading", "95% interval", "Communality"], rows, (0, 1)
        )
    if 1 < len(result.correlations) <= _MOST_CORRELATED:
        names = [shortened(name, 12) for name in result.correlations.index]
        between, ratios = result.correlations.to_numpy(), result.htmt.to_numpy()
        rows = [
            [name, *(_number(each, "+.2f") for each in between[k, :k]), "", *(_number(x) for x in ratios[k, k + 1 :])]
            for k, name in enumerate(names)
        ]
        yield Section("Factor correlations (below the diagonal) and HTMT (above)", ["", *names], rows)
    if len(result.correlated_errors):
        rows = [
            [str(first), str(second), f"{value:+.2f}", _interval(low, high)]
            for first, second, value, low, high in result.correlated_errors[:_MOST_GROUPS].to_numpy()
        ]
        yield Section("Correlated errors", ["Variable", "Variable", "Correlation", "95% interval"], rows, (0, 1))


def outcome_sections(result: "Confirmation", noun: str, where: str) -> Iterator[Section]:
    """The fit, the verdicts, and the comparison of any conditions."""
    if result.fit:
        yield Section("Fit", sentences=fit_sentences(result.fit))
    if misfits := [note for note in result.notes if is_misfit(note)]:
        yield Section("Where the model fails most", sentences=misfits)
    yield _verdicts(result, noun, where)
    if result.differences is not None:
        yield _differences(result, result.differences, noun, where)
    if result.invariance is not None and result.means is not None:
        yield _invariance(result.invariance)
        yield _means(result.means, noun)


def is_misfit(note: str) -> bool:
    """Such notes are shown as findings."""
    return as_note(note).kind == "misfit"


def fit_sentences(fit: Mapping[str, float]) -> list[str]:
    """With the indices that there are."""
    scaled = f" (scaled, {fit['scaled_chi_square']:,.1f})" if "scaled_chi_square" in fit else ""
    scaled = scaled if fit.get("scaled_chi_square") != fit["chi_square"] else " (scaled)"
    p_value = f", {_p_equals(fit['p_value'])}" if "p_value" in fit else ""
    indices = [f"{name.upper()} {fit[name]:.3f}" for name in ("cfi", "tli", "srmr", "rmsea") if name in fit]
    interval = f" (90% interval {fit['rmsea_low']:.3f} to {fit['rmsea_high']:.3f})" if "rmsea" in fit else ""
    return [
        f"Chi-square {fit['chi_square']:,.1f}{scaled} on {fit['df']:,} degrees of freedom{p_value}.",
        f"{', '.join(indices)}{interval}.",
        f"KMO {fit['kmo']:.2f}; Bartlett's chi-square {fit['bartlett_chi_square']:,.1f} on {fit['bartlett_df']:,} "
        f"degrees of freedom, {_p_equals(fit['bartlett_p_value'])}.",
    ]


def _verdicts(result: "Confirmation", noun: str, where: str) -> Section:
    factors = _leading(result.factors)
    rows = [
        [
            str(row.Index),
            f"{row.size:,} of {row.given_size:,}",
            _number(row.reliability) + _short_interval(row.reliability_low, row.reliability_high),
            _number(row.alpha),
            _number(row.ave),
            _yes_or_no(row.one_factor, "-"),
            _p_value(row.adjusted_p_value),
            _yes_or_no(row.holds),
        ]
        for row in factors.itertuples()
    ]
    titles = [noun, "Members", "Omega (95%)", "Alpha", "AVE", "One factor", "Adj. p", "Holds"]
    more = _more(len(result.factors) - len(factors), where)
    return Section(f"Verdicts on {counted(result.n_samples, 'row')}", titles, rows, sentences=more)


def _differences(result: "Confirmation", differences: pd.DataFrame, noun: str, where: str) -> Section:
    def cell(name: str, factor: Any) -> str:
        holds = result.conditions[name].factors.holds[factor]
        verdict = "" if pd.isna(holds) else " (holds)" if holds else " (does not hold)"
        return _number(differences.loc[factor, f"mean_correlation_{name}"], "+.2f") + verdict

    shown = _leading(differences)
    rows = [
        [str(factor), *(cell(name, factor) for name in result.conditions), _p_value(p), _yes_or_no(differs)]
        for factor, p, differs in zip(shown.index, shown.adjusted_p_value, shown.differs, strict=True)
    ]
    conditions = [f"{shortened(name)} (n = {each.n_samples:,})" for name, each in result.conditions.items()]
    titles, more = [noun, *conditions, "Adj. p", "Differs"], _more(len(differences) - len(shown), where)
    return Section("The members' mean correlation in each condition", titles, rows, range(1 + len(conditions)), more)


def _invariance(table: pd.DataFrame) -> Section:
    equal = {"configural": "groups", "metric": "loadings too", "scalar": "intercepts too"}
    rows = [
        [
            level,
            equal[level],
            _number(chi_square, ",.1f"),
            f"{df:,}",
            _number(cfi, ".3f"),
            _number(rmsea, ".3f"),
            _p_value(p),
        ]
        for level, chi_square, df, cfi, rmsea, p in table.itertuples()
    ]
    titles = ["Level", "The same", "Chi-square", "df", "CFI", "RMSEA", "p of the step"]
    return Section("Invariance", titles, rows, (0, 1))


def _means(means: pd.DataFrame, noun: str) -> Section:
    reference = means.condition.iloc[0]
    others = means[means.condition != reference]
    rows = [
        [str(factor), condition, f"{mean:+.2f}", _interval(low, high), _p_value(p)]
        for factor, condition, mean, low, high, p in _leading(others).itertuples(index=False)
    ]
    heading = f"The factors' means against {shortened(reference)!r}, in its standard deviations"
    return Section(heading, [noun, "Condition", "Mean", "95% interval", "p"], rows, (0, 1))


def _leading(table: pd.DataFrame) -> pd.DataFrame:
    return table if len(table) <= _MOST_GROUPS else table.sort_values("p_value", kind="stable")[:_MOST_GROUPS]


def _more(count: int, where: str) -> list[str]:
    return [f"and {count:,} more, with larger p-values or equal ones; {where}"] if count else []


def _yes_or_no(verdict: Any, unknown: str = "no verdict") -> str:
    return unknown if pd.isna(verdict) else "yes" if verdict else "no"


def _number(value: float, form: str = ".2f") -> str:
    return "-" if np.isnan(value) else format(value, form)


def _interval(low: float, high: float) -> str:
    return "-" if np.isnan(low) else f"{low:+.2f} to {high:+.2f}"


def _short_interval(low: float, high: float) -> str:
    """Of a share, so that the verdicts fit in 80 columns."""
    return "" if np.isnan(low) else f" ({low:.2f}-{high:.2f})".replace("0.", ".")


def _p_value(value: float) -> str:
    return "<0.001" if value < 0.001 else _number(value, ".3f")


def _p_equals(p_value: float) -> str:
    return "p < 0.001" if p_value < 0.001 else f"p = {p_value:.3f}"


def _notes(result: "Confirmation") -> Iterator[Section]:
    if notes := [note for note in serious_first(result.notes) if not is_misfit(note)]:
        yield Section("Notes", sentences=notes)


def as_text(result: "Confirmation") -> str:
    """The outcome and the notes; the loadings are left to their own table."""
    blocks = [f"Confirmation on {result.n_samples:,} rows"]
    for section in (*outcome_sections(result, "Factor", "the tables have them all"), *_notes(result)):
        lines = [section.heading, *_aligned(section), *section.sentences]
        blocks.append("\n".join(map(printable, lines)))
    return "\n\n".join(blocks)


def _aligned(section: Section) -> Iterator[str]:
    rows = [section.titles, *section.rows] if section.rows else []
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        sides = (str.ljust if j in section.text_columns else str.rjust for j in range(len(row)))
        yield "  ".join(side(cell, width) for side, cell, width in zip(sides, row, widths, strict=True)).rstrip()


def as_html(result: "Confirmation") -> str:
    """In the notebook's own style, with the long tables folded away."""
    where = "the result's tables have them all"
    outcome = _html([*outcome_sections(result, "Factor", where), *_notes(result)])
    model = _html(model_sections(result, "Factor", where))
    folded = f"<details><summary>Loadings and correlations</summary>{model}</details>" if model else ""
    return f"<div><h4>Confirmation on {result.n_samples:,} rows</h4>{outcome}{folded}</div>"


def _html(sections: Iterable[Section]) -> str:
    def row(section: Section, tag: str, cells: Sequence[str]) -> str:
        sides = ("left" if j in section.text_columns else "right" for j in range(len(cells)))
        inner = (
            f'<{tag} style="text-align:{side}">{_safe(cell)}</{tag}>' for side, cell in zip(sides, cells, strict=True)
        )
        return f"<tr>{''.join(inner)}</tr>"

    parts = []
    for section in sections:
        parts.append(f"<p><b>{_safe(section.heading)}</b></p>" if section.heading else "")
        if section.rows:
            head, body = row(section, "th", section.titles), "".join(row(section, "td", each) for each in section.rows)
            parts.append(f"<table><thead>{head}</thead><tbody>{body}</tbody></table>")
        if section.sentences:
            parts.append(f"<ul>{''.join(f'<li>{_safe(each)}</li>' for each in section.sentences)}</ul>")
    return "".join(parts)


def _safe(text: str) -> str:
    """A notebook would take a pair of dollar signs for mathematics."""
    return escape(printable(text)).replace("$", "<span>$</span>")
