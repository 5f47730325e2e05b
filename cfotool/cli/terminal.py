"""Tables for standard output; progress and warnings for standard error. Text stays text."""

from __future__ import annotations

import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

import click

from cfotool.progress import Progress, unwatched


def printable(text: str) -> str:
    """Text with its control codes spelled out, so that a file's name cannot steer a terminal."""
    return "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in text)


def note(message: str) -> None:
    click.echo(printable(message), file=sys.stderr)


def warn(message: str) -> None:
    note(f"Warning: {message}")


def print_table(
    headers: Sequence[str], rows: Iterable[Sequence[object]], left: Sequence[str] = ()
) -> None:
    """Columns are aligned to the right, but for those named in `left`."""
    texts = [[printable(str(value)) for value in row] for row in rows]
    if sys.stdout.isatty():
        _draw_table(headers, texts, left)
        return
    # In a pipe or a log, a row is one plain line however long it is.
    widths = [max(map(len, column)) for column in zip(headers, *texts, strict=True)]
    aligns = [str.ljust if header in left else str.rjust for header in headers]
    for row in (headers, ["-" * width for width in widths], *texts):
        cells = (align(text, width) for align, text, width in zip(aligns, row, widths, strict=True))
        click.echo("  ".join(cells).rstrip())


def _draw_table(headers: Sequence[str], rows: list[list[str]], left: Sequence[str]) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for header in headers:
        table.add_column(header, justify="left" if header in left else "right", overflow="fold")
    for row in rows:
        table.add_row(*row)
    Console(markup=False, emoji=False, highlight=False).print(table)


@contextmanager
def progress_bar(description: str) -> Iterator[Progress]:
    """Yields `report(done, total)`, which draws a bar where standard error is a terminal."""
    if not sys.stderr.isatty():
        yield unwatched
        return
    from rich import progress
    from rich.console import Console

    columns = (
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeRemainingColumn(),
    )
    # With no thread to redraw it, since workers are forked while it shows.
    console = Console(stderr=True)
    with progress.Progress(
        *columns, console=console, transient=True, auto_refresh=False, redirect_stdout=False
    ) as bar:
        task = bar.add_task(printable(description), total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total, refresh=True)
