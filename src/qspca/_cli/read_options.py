"""The flags that say how to read a file, and the arguments of `qspca.read` that they stand for."""

from collections.abc import Callable, Mapping
from typing import Any

from click import IntRange, option

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]

_READ_OPTIONS = (
    *("transpose", "na_values", "drop", "keep", "labels", "samples", "names", "header"),
    *("sep", "decimal", "encoding", "sheet", "columns", "covariance", "n_samples"),
    *("select", "skip_rows", "header_rows", "index", "layer", "feature_type", "long", "codes"),
)


def group(*options: Decorator) -> Decorator:
    """Several options as one decorator, listed in this order by ``--help``."""

    def decorate(command: Callable[..., Any]) -> Callable[..., Any]:
        for each in reversed(options):
            command = each(command)
        return command

    return decorate


#: For every command that reads a file.
file_layout = group(
    option("--transpose/--no-transpose", default=None, help="Variables are in rows."),
    option("--long", metavar="SAMPLE,VARIABLE,VALUE", help="The columns of a table that has one value a row."),
    option("--codes", multiple=True, metavar="ANSWER=N,...", help="Numbers for answers in words. Repeatable."),
    option("--na-value", "na_values", multiple=True, metavar="CODE", help="A further code for missing. Repeatable."),
    option("--drop", multiple=True, metavar="NAME", help="Leave out a column, a row or 'TIME*'. Repeatable."),
    option("--select", multiple=True, metavar="PATTERN", help="Use only columns such as 'LFQ *'. Repeatable."),
    option("--keep", multiple=True, metavar="NAME", help="Use a column or row that was set aside. Repeatable."),
    option("--labels", multiple=True, metavar="NAME|FILE", help="A column or file of sample classes. Repeatable."),
    option("--samples", metavar="FILE", help="A sample sheet: a row for each sample, matched by name."),
    option("--names", metavar="FILE", help="Column names, one a line."),
    option("--header/--no-header", default=None, help="Whether the first row holds names.  [default: detected]"),
    option("--header-rows", type=IntRange(min=0), metavar="N", help="Rows that the header takes.  [default: detected]"),
    option("--skip-rows", type=IntRange(min=0), metavar="N", help="Ignore the first N lines."),
    option("--index", metavar="NAME", help="The column of row names.  [default: detected]"),
    option("--sep", metavar="CHAR", help="The separator, or tab or space.  [default: detected]"),
    option("--decimal", metavar="MARK", help="The decimal mark.  [default: detected]"),
    option("--encoding", metavar="NAME", help="The text encoding.  [default: detected]"),
    option("--sheet", metavar="NAME", help="The sheet of a workbook, or one of a file's several tables."),
    option("--layer", metavar="NAME", help="The layer of an .h5ad to read instead of X, or raw."),
    option("--feature-type", multiple=True, metavar="NAME", help="Use only 10x features of this type. Repeatable."),
)
#: For the commands that analyse a file; `transform` takes its variables from the model.
file_content = group(
    option("--columns", multiple=True, metavar="NAME", help="Read only this variable. Repeatable."),
    option("--covariance", is_flag=True, help="FILE is a covariance or correlation matrix."),
    option("--n-samples", type=IntRange(min=2), metavar="N", help="The samples behind that matrix."),
)


def read_options(given: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments of `qspca.read` that the user set, with the ``--adjust`` names as its ``annotations``."""
    options = {name: given[name] for name in _READ_OPTIONS if given.get(name) not in (None, ())}
    if str(options.get("sheet")).isdecimal():
        options["sheet"] = int(options["sheet"])
    if given.get("adjust"):
        options["annotations"] = given["adjust"]
    return options
