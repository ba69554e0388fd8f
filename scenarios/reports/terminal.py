"""Progress, tables and errors in the terminal. Users' text is never read as markup."""

import sys
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

if TYPE_CHECKING:
    from equilibrium.support.display import Listing
# Whether this process is the `pacelab` command, and not a program that calls the library.
is_command = False


def say(text: str, aside: bool = False) -> None:
    """Print a message, to standard error if it is an `aside`."""
    print("\n".join(map(_printable, text.split("\n"))), file=sys.stderr if aside else sys.stdout, flush=True)


def show_notes(notes: Iterable[str]) -> None:
    for note in notes:
        say(f"Note: {note}", aside=True)


def say_compiling() -> None:
    say("Compiling for the first run; this takes up to a minute, once.", aside=True)


def show(listing: "Listing") -> None:
    table = listing.for_terminal(box=box.SIMPLE_HEAD)
    Console(width=None if sys.stdout.isatty() else 240).print(table)


@contextmanager
def progress(quiet: bool = False) -> Iterator[Callable[[str, float], None]]:
    """Yield a function to call with the stage and the share that is done.

    In a terminal it moves a bar. Elsewhere it prints a line for each stage, unless `quiet`.
    """
    console, last = Console(stderr=True), ""
    columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
    with Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task("", total=1.0001)

        def update(stage: str, share: float) -> None:
            nonlocal last
            if stage != last and not (quiet or console.is_terminal):
                say(stage, aside=True)
            bar.update(task, description=_printable(last := stage), completed=share)

        yield update


@contextmanager
def plain_errors() -> Iterator[None]:
    """Turn each expected failure into one message and an exit code: 2 for bad input, 1 for a failed solve.

    A warning becomes a note, without Python's line of source.
    """
    try:
        from equilibrium import InputError, SolveError

        try:
            with warnings.catch_warnings():
                warnings.showwarning = lambda message, *_, **__: show_notes([str(message)])
                yield
        except (InputError, SolveError) as error:
            say(f"Error: {error}", aside=True)
            raise SystemExit(2 if isinstance(error, InputError) else 1) from None
    except BrokenPipeError:
        raise
    except OSError as error:
        say(f"Error: {f'{error.filename}: ' if error.filename else ''}{error.strerror or error}", aside=True)
        raise SystemExit(2) from None
    except MemoryError:
        say("Error: there is not enough memory for this input", aside=True)
        raise SystemExit(1) from None
    except KeyboardInterrupt:
        say("Interrupted.", aside=True)
        raise SystemExit(130) from None


def _printable(text: str) -> str:
    # `--help` imports this file, and must not wait for the solvers.
    from equilibrium.support.display import printable

    return printable(text)
