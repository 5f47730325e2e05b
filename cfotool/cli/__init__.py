"""The command line: a module a command, each imported only when it is called."""

from __future__ import annotations

import gc
import signal
from importlib import import_module
from typing import Any

import click

from cfotool import __version__
from cfotool.cli.terminal import printable
from cfotool.errors import InputError
from cfotool.runtime.tuning import tune_process

# A command is the attribute `command` of the module of its name. They are listed in this order.
COMMANDS = {
    "run": "Run every stage on captures, or on folders of them.",
    "detect": "Find the SSBs that can be seen without cancelling anything.",
    "cluster-ssb": "Group detections into cells, beams, burst sets and blocks.",
    "estimate": "Estimate a CFO for each cell and block, and a channel for each SSB.",
    "sic": "Cancel the known cells, search what is left, and estimate again.",
    "calibrate": "Give the levels of finished results in dBm.",
    "map": "Place the measurements, and map every cell and beam.",
    "predict": "Predict each cell's level along a route, flown or planned.",
    "doppler": "Split CFO into the receiver's oscillator and its motion.",
    "locate": "Estimate where the sites stand.",
    "report": "Write a page that shows the signal, the cells and the maps.",
    "import": "Read a table of levels that another instrument measured.",
    "export": "Write CSV, GeoJSON, KML, GeoTIFF or SigMF annotations.",
    "sib1": "Print every field of each cell's SIB1 as JSON.",
    "info": "Describe a capture, a results file or a track.",
    "simulate": "Simulate a scene or a flight, and write it as SigMF with its truth.",
    "train": "Train the blind CFO network for an OFDM waveform.",
    "evaluate": "Run Monte Carlo experiments, and write their tables and plots.",
}

_INTERRUPTED = 130  # what a shell reports for Ctrl-C


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        return import_module(f"cfotool.cli.{cmd_name.replace('-', '_')}").command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(COMMANDS.items()))

    def invoke(self, ctx: click.Context) -> Any:
        """The one place where an error becomes a message and an exit status."""
        try:
            return super().invoke(ctx)
        except InputError as error:
            raise click.ClickException(printable(str(error))) from error
        except BrokenPipeError:
            raise  # click ends quietly, as a pipe into `head` expects
        except OSError as error:
            where = f"{error.filename}: " if error.filename else ""
            raise click.ClickException(printable(f"{where}{error.strerror or error}.")) from error
        except KeyboardInterrupt as interruption:
            advice = getattr(interruption, "__notes__", ())
            click.echo(" ".join(["Interrupted. Earlier results are unchanged.", *advice]), err=True)
            ctx.exit(_INTERRUPTED)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="cfotool")
def cli() -> None:
    """Measure the CFO and channel of every 5G and LTE cell in a recording, and map them.

    \b
    Examples:
      cfotool run flight.sigmf-meta --track flight.csv -o flight.h5
      cfotool run uhd.dat --format sc16 --sample-rate 30.72e6 -o uhd.h5
      cfotool info flight.h5
    """


def main() -> None:
    tune_process()
    # A batch system ends a job with SIGTERM; like Ctrl-C, that should leave no drafts behind.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        cli()
    finally:
        gc.freeze()  # spares the interpreter a last search for garbage
