"""The command line. Only Click is imported until a command runs, so that ``--help`` is instant."""

import sys
from collections.abc import Sequence

import click

from qspca import __version__
from qspca._cli import commands
from qspca._errors import InputError
from qspca._text import printable

_BAD_INPUT, _INTERRUPTED = 2, 130


@click.group(commands=commands.ALL, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(__version__, prog_name="qspca")
def qspca() -> None:
    """Find the groups of variables in a table, and test whether they are real.

    Start with 'qspca demo', then 'qspca factors FILE --out results'. 'qspca read FILE' shows how a file is read.
    """


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command. Whatever the user can mend ends in one line and exit status 2."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        qspca.main(arguments, "qspca", standalone_mode=False)
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        sys.exit(_BAD_INPUT)
    except click.UsageError as error:
        _stop(f"{error.format_message()} See '{error.ctx.command_path if error.ctx else 'qspca'} --help'.")
    except InputError as error:
        _stop(str(error))
    except OSError as error:
        _stop(f"{error.filename or 'Output'}: {error.strerror or error}; check the path, permissions and free space.")
    except MemoryError:
        _stop("Out of memory; set a smaller --memory, or use fewer variables.")
    except (click.Abort, KeyboardInterrupt):
        click.echo("Interrupted.", err=True)
        sys.exit(_INTERRUPTED)


def _stop(message: str) -> None:
    """Exit with the message on one line."""
    click.echo(f"Error: {printable(' '.join(message.splitlines()))}", err=True)
    sys.exit(_BAD_INPUT)
