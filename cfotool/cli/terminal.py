"""Tables for standard output; progress and warnings for standard error. Text stays text."""

from __future__ import annotations

import sys
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Literal

import click

from cfotool.progress import Progress, unwatched

_REDRAW_S = 0.1
_UNBROKEN_CHARACTERS = 12  # a number is shorter, and a longer name may fold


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
    # Headers and text may wrap in a narrow terminal, but no number is ever broken.
    columns = zip(headers, *rows, strict=True)
    longest = [max(len(word) for text in each for word in text.split(" ")) for each in columns]
    widths = [min(width, _UNBROKEN_CHARACTERS) for width in longest]
    for header, width in zip(headers, widths, strict=True):
        justify: Literal["left", "right"] = "left" if header in left else "right"
        table.add_column(header, justify=justify, overflow="fold", min_width=width)
    for row in rows:
        table.add_row(*row)
    console = Console(markup=False, emoji=False, highlight=False)
    console.print(table, crop=False)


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
        drawn_s = 0.0

        def report(done: float, total: float) -> None:
            nonlocal drawn_s
            if time.monotonic() - drawn_s > _REDRAW_S:
                bar.update(task, completed=done, total=total, refresh=True)
                drawn_s = time.monotonic()

        yield report
