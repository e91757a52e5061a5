"""Groups of options that several commands share."""

from typing import Any

import click
from click import option

from qspca._cli.read_options import Decorator, file_content, file_layout, group

FRACTION = click.FloatRange(0, 1, min_open=True, max_open=True)
COUNT = click.IntRange(min=1)


class CountOrAuto(click.ParamType):
    """A whole number of at least `least`, or ``auto``; with `several`, also a list of them between commas."""

    name = "N|auto"

    def __init__(self, several: bool = False, least: int = 1) -> None:
        self.several, self.least = several, least

    def get_metavar(self, param: click.Parameter, ctx: click.Context) -> str:
        return self.name  # Click would put "auto" in capitals

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        parts = [part.strip() for part in str(value).split(",")] if self.several else [str(value)]
        if not all(part == "auto" or (part.isdecimal() and int(part) >= self.least) for part in parts):
            self.fail(f"{value!r} is neither a whole number of at least {self.least} nor 'auto'.", param, ctx)
        counts = [part if part == "auto" else int(part) for part in parts]
        return counts if len(counts) > 1 else counts[0]


counts = option(
    "--counts",
    is_flag=True,
    help="The cells are raw counts: divide each row by its size factor, take logs, and set rare variables aside.",
)
ordinal = option("--ordinal", is_flag=True, help="Use polychoric correlations for items with a few ordered categories.")
subject = option(
    "--subject", metavar="NAME", help="The column that names each row's donor or patient, if rows share one."
)
weights = option("--weights", metavar="NAME", help="The column of sampling weights, if rows count unequally.")
#: For the help of ``--missing``.
MISSING_DEFAULT = "[default: go on, with a note, if at most a third are missing]"


def _preprocessing(robust: str, background: str) -> Decorator:
    """An option that is not given stays None, so that the library's default holds. The arguments are for the help."""
    return group(
        counts,
        option("--log1p", is_flag=True, help="Analyse log(1 + x)."),
        option("--adjust", multiple=True, metavar="NAME", help="Regress out this batch or covariate. Repeatable."),
        subject,
        weights,
        option(
            "--robust/--no-robust",
            default=None,
            help=f"Winsorise outlying cells and shrink outlying rows.  [default: {robust}]",
        ),
        option(
            "--background",
            type=CountOrAuto(least=0),
            help=f"Set aside this many broad factors, such as a market.  [default: {background}]",
        ),
        option("--center/--no-center", default=None, help="Subtract each variable's mean.  [default: on]"),
        option("--standardize/--no-standardize", default=None, help="Scale variables to unit variance.  [default: on]"),
        option(
            "--missing",
            type=click.Choice(["error", "pairwise", "mean"]),
            help="Stop at missing cells, take each correlation from the rows that have both variables, or fill in the "
            f"column's mean.  {MISSING_DEFAULT}",
        ),
    )


fitting = group(
    option("--nonnegative", is_flag=True, help="Allow only positive loadings."),
    option(
        "--sets",
        metavar="FILE",
        help="Name the results by known sets of variables: a GMT file, or a CSV file of group,variable.",
    ),
    option("--test", is_flag=True, help="Test whether the table differs from independent noise."),
    option("--stability", is_flag=True, help="Count how often each variable returns under resampling."),
    option(
        "--fdr", type=FRACTION, metavar="RATE", help="Confirm variables on held-out rows at this false discovery rate."
    ),
)
solver = group(
    option(
        "--solver",
        type=click.Choice(["lasso", "omp", "foba", "cosamp", "iht"]),
        default="lasso",
        help="The sparse regression that predicts each variable from the others.  [default: lasso]",
    ),
    option("--alpha", type=float, help="The Lasso's penalty.  [default: follows the data]"),
)
calibration = group(
    option("--level", type=FRACTION, default=0.05, metavar="P", help="The chance of a false alarm.  [default: 0.05]"),
    option(
        "--draws",
        "n_draws",
        type=COUNT,
        default=199,
        metavar="N",
        help="The most tables of noise to compare with.  [default: 199]",
    ),
)
seed = option("--seed", type=click.IntRange(min=0), default=0, metavar="N", help="The random seed.  [default: 0]")
jobs = option("--jobs", type=int, metavar="N", help="The number of threads.  [default: every core]")
memory = option("--memory", metavar="SIZE", help="Stay within this much working memory, such as 500MB.")
machine = group(jobs, memory, option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster."))
as_json = option("--json", "as_json", is_flag=True, help="Print one JSON object instead of tables.")
_reading_and_running = group(file_layout, file_content, solver, seed, machine)
analysis = group(as_json, _preprocessing(robust="off", background="0"), _reading_and_running)
factor_analysis = group(as_json, _preprocessing(robust="on", background="auto"), _reading_and_running)
