"""The commands and their options. What they do is in the modules they import when they run."""

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click
from click import option

from qspca._cli import options
from qspca._cli.options import COUNT, CountOrAuto
from qspca._cli.read_options import file_content, file_layout

_PATH = click.Path(path_type=Path, readable=False)
_results = option("--out", type=_PATH, metavar="DIR", help="Write a report, CSV tables and the model here.")


@contextmanager
def _long_lived() -> Iterator[None]:
    """For imports. What they make is never garbage, and scanning it again and again takes a fifth of a small job."""
    if "numpy" in sys.modules:  # a program that calls a command keeps its collector as it is
        yield
        return
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


@click.command()
@click.argument("file")
@option("--out", type=_PATH, metavar="FILE", help="Write the tidy table as .csv or .tsv (also .gz).")
@options.as_json
@file_layout
@file_content
@option("--log1p", is_flag=True, help="Replace each value x by log(1 + x).")
@option("--adjust", multiple=True, metavar="NAME", help="A batch or covariate, which is no variable. Repeatable.")
@options.subject
@options.weights
@options.memory
def read(file: str, **given: Any) -> None:
    """Show how FILE is read: each column's role, coding, range and gaps.

    The other commands read it in the same way, given the same options. The tidy table has a row for each sample,
    and a column of numbers for each variable.
    """
    with _long_lived():
        from qspca._cli import inspecting

    inspecting.read(file, given)


@click.command()
@click.argument("file")
@option(
    "-n",
    "--components",
    "n_components",
    type=CountOrAuto(),
    default="auto",
    help="The number of factors. A number that the tree of groups has gives that level.  [default: auto]",
)
@option(
    "-k",
    type=CountOrAuto(several=True),
    default="auto",
    help="The number of variables in each factor; auto gives each its own size.  [default: auto]",
)
@_results
@option("--thorough", is_flag=True, help="Look at all pairs of variables, however many there are.")
@options.ordinal
@options.fitting
@options.factor_analysis
def factors(file: str, **given: Any) -> None:
    """Find all the groups of variables in FILE (- for standard input).

    Each group is a factor with a few named members. Those most worth reading are shown first. With --out you also
    get the tree of coarser and finer groups, the loading table and a methods paragraph.
    """
    with _long_lived():
        from qspca._cli import fitting

    fitting.factors(file, given)


@click.command()
@click.argument("groups", type=_PATH, metavar="MODEL_OR_SETS")
@click.argument("file")
@option("--by", metavar="LABEL", help="Compare the conditions that this column, or file of labels, names.")
@options.ordinal
@options.subject
@options.weights
@option(
    "--fdr",
    type=options.FRACTION,
    default=0.05,
    metavar="RATE",
    help="The false discovery rate of the verdicts, over all groups.  [default: 0.05]",
)
@option("--out", type=_PATH, metavar="DIR", help="Write CSV tables and the JSON here.")
@options.as_json
@options.counts
@option("--log1p", is_flag=True, help="Analyse log(1 + x).")
@option("--adjust", multiple=True, metavar="NAME", help="Regress out this batch or covariate. Repeatable.")
@option(
    "--robust/--no-robust",
    default=None,
    help="Winsorise outlying cells and shrink outlying rows.  [default: as in the model; off for sets]",
)
@option(
    "--missing",
    type=click.Choice(["pairwise", "ml", "error", "mean"]),
    metavar="pairwise|ml|error",
    help="Take each correlation from the rows that have both variables, use all that each row has by maximum "
    f"likelihood, or stop at missing cells.  {options.MISSING_DEFAULT}",
)
@file_layout
@file_content
@options.seed
@options.machine
def confirm(groups: Path, file: str, **given: Any) -> None:
    """Measure given groups in FILE, and test whether each holds there.

    MODEL_OR_SETS is a saved model or the folder that holds one, a key such as a table of group,variable, a GMT
    file, or a model in lavaan's syntax.
    """
    with _long_lived():
        from qspca._cli import confirming

    confirming.confirm(groups, file, given)


@click.command()
@click.argument("file")
@option(
    "-k",
    type=CountOrAuto(several=True),
    default="auto",
    help="The number of variables in each component, or a list such as 20,10.  [default: auto]",
)
@option(
    "-n",
    "--components",
    "n_components",
    type=CountOrAuto(),
    help="The number of components; auto stops where only noise is left.  [default: 1]",
)
@_results
@options.fitting
@option("--certify", is_flag=True, help="Bound how much better a first component could be.")
@option(
    "--time-limit",
    type=float,
    default=10.0,
    metavar="SECONDS",
    help="The longest time that --certify may take.  [default: 10]",
)
@option("--path", is_flag=True, help="Show how the variance grows with k.")
@options.analysis
def fit(file: str, **given: Any) -> None:
    """Find the k variables of FILE with the most variance: sparse PCA."""
    with _long_lived():
        from qspca._cli import fitting

    fitting.fit(file, given)


@click.command()
@click.argument("file")
@option("-k", type=COUNT, metavar="N", help="The size to look for.  [default: root of the table's shorter side]")
@option(
    "--statistic",
    type=click.Choice(["refined", "q", "mdp", "diagonal"]),
    help="The test statistic.  [default: refined; q for --null paper]",
)
@option(
    "--null",
    type=click.Choice(["permutation", "gaussian", "paper"]),
    help="What the statistic is compared with.  [default: the one that suits the data]",
)
@options.calibration
@options.analysis
def detect(file: str, **given: Any) -> None:
    """Test whether FILE holds a sparse component, or only independent columns."""
    with _long_lived():
        from qspca._cli import testing

    testing.detect(file, given)


@click.command()
@click.argument("file")
@option(
    "-k",
    type=COUNT,
    metavar="N",
    help="The number of predictors in each regression.  [default: halved until enough Q pass]",
)
@option(
    "--rule",
    type=click.Choice(["permutation", "paper", "top-k"]),
    default="permutation",
    help="How the cutoff for Q is set.  [default: permutation]",
)
@options.calibration
@options.analysis
def support(file: str, **given: Any) -> None:
    """List the variables of FILE that a few others predict."""
    with _long_lived():
        from qspca._cli import testing

    testing.support(file, given)


@click.command()
@click.argument("model", type=_PATH)
@click.argument("file")
@option("--out", type=_PATH, metavar="FILE", help="Write the scores here instead of printing them.")
@option(
    "--allow-absent",
    "allow_absent",
    is_flag=True,
    help="Score from the members that FILE has, and name those that it lacks.",
)
@option(
    "--allow-new-levels",
    "allow_new_levels",
    is_flag=True,
    help="Centre a batch or study that the fit did not see on its own mean.",
)
@options.as_json
@file_layout
@options.memory
def transform(model: Path, file: str, **given: Any) -> None:
    """Score the rows of FILE with a saved MODEL, or the folder that holds one."""
    with _long_lived():
        from qspca._cli import scoring

    scoring.transform(model, file, given)


@click.command()
@option("--samples", "n_samples", type=COUNT, default=200, metavar="N", help="The number of rows.  [default: 200]")
@option(
    "--features", "n_features", type=COUNT, default=500, metavar="N", help="The number of variables.  [default: 500]"
)
@option("-k", type=COUNT, default=10, metavar="N", help="The number of variables in each spike.  [default: 10]")
@option(
    "--theta", type=float, multiple=True, default=[4.0], help="A spike's strength; repeat for several.  [default: 4]"
)
@option(
    "--spike",
    type=click.Choice(["flat", "spherical"]),
    default="flat",
    help="The shape of its loadings.  [default: flat]",
)
@option("--rescale", type=click.Choice(["unit", "random"]), help="Give columns variance 1, or random units.")
@option("--df", type=float, help="Draw heavy tails, from Student's t with these degrees of freedom.")
@option("--out", type=_PATH, metavar="FILE", help="Write .csv, .tsv (also .gz) or .npy instead of printing CSV.")
@option("--truth", type=_PATH, metavar="FILE", help="Write the true loadings as CSV.")
@options.seed
def simulate(**given: Any) -> None:
    """Make data with known sparse components."""
    with _long_lived():
        from qspca._cli import research

    research.simulate(**given)


@click.command()
@option(
    "--out",
    type=_PATH,
    default="reproduction",
    metavar="DIR",
    help="Write the figures and CSV files here.  [default: reproduction]",
)
@option("--quick", is_flag=True, help="Run few trials, in under a minute.")
@options.seed
@options.jobs
def reproduce(**given: Any) -> None:
    """Rerun the paper's experiments."""
    with _long_lived():
        from qspca._cli import research

    research.reproduce(**given)


@click.command()
@_results
@options.as_json
def demo(out: Path | None, as_json: bool) -> None:
    """Find the groups, and then the best component, in the breast cancer data that scikit-learn ships."""
    with _long_lived():
        from qspca._cli import demonstration

    for_factors = factors.make_context("factors", ["-", "--labels", "diagnosis"]).params
    for_fit = fit.make_context("fit", ["-", "-k", "5", "-n", "3", "--test", "--stability", "--certify"]).params
    demonstration.demo(for_factors | {"out": out}, for_fit, as_json)


ALL = [read, factors, confirm, fit, detect, support, transform, simulate, reproduce, demo]
