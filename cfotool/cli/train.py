"""`cfotool train`."""

from __future__ import annotations

from pathlib import Path

import click

from cfotool.cli.options import output_option, settings_options
from cfotool.cli.terminal import note, print_table, progress_bar
from cfotool.errors import InputError
from cfotool.results.atomic import atomic_path, writing
from cfotool.settings.loader import Overrides

_TEST_SNRS_DB = (0, 10, 20)
_TEST_SHARE = 0.25  # as many trials at each SNR as there are validation examples
_MAX_TEST_TRIALS = 10_000


@click.command("train")
@output_option("The model file, such as model.npz. Its loss curves go beside it.", required=True)
@click.option(
    "--inputs",
    type=click.Choice(["evidence", "spectrum", "samples"]),
    default="evidence",
    show_default=True,
    help="What the network sees. `samples` is the paper's input, on which it does not learn.",
)
@click.option(
    "--examples",
    type=click.IntRange(min=100),
    default=20_000,
    metavar="N",
    help="Simulated blocks, of which a quarter validate. Default: 20000.",
)
@click.option(
    "--seed",
    type=click.IntRange(0, 2**32 - 1),
    default=0,
    metavar="N",
    help="Random seed. Default: 0.",
)
@settings_options()
def command(output: Path, inputs: str, examples: int, seed: int, overrides: Overrides) -> None:
    """Train the network of `--method fnn` for the waveform in the `ofdm` settings.

    It needs scikit-learn, and no recording: the examples are simulated.

    \b
    Examples:
      cfotool train -c configs/blind-ofdm.yaml -o model.npz
      cfotool train --set ofdm.prefix_samples=16 --set ofdm.used_carriers=-26..-1,1..26 -o wifi.npz
    """
    from cfotool.experiments.blind_training import loss_curves
    from cfotool.experiments.outcomes import write_outcome
    from cfotool.ofdm.waveform import Waveform
    from cfotool.simulation import training

    settings = overrides.apply().ofdm
    waveform = Waveform.from_settings(settings)
    _refuse_other_files(output)
    with atomic_path(output) as draft:  # a place that cannot be written fails before the work
        with progress_bar("Training") as progress:
            result = training.train(
                waveform, settings.symbols_per_block, inputs, examples, seed, progress
            )
        with writing(output):
            draft.write_bytes(result.model.to_bytes())
    curves = write_outcome(loss_curves(result, f"{output.stem}-loss"), output.parent)
    trials = min(round(_TEST_SHARE * examples), _MAX_TEST_TRIALS)
    errors = [training.unseen_mse(result.model, snr_db, trials, seed) for snr_db in _TEST_SNRS_DB]
    print_table(
        ("SNR (dB)", "MSE (subcarriers^2)", "Unseen blocks"),
        [(snr, f"{mse:.2e}", trials) for snr, mse in zip(_TEST_SNRS_DB, errors, strict=True)],
    )
    note(f"Wrote {', '.join(map(str, [output, *curves]))}")


def _refuse_other_files(output: Path) -> None:
    from cfotool.ofdm.model import read_model

    if output.is_file() and output.stat().st_size:
        try:
            read_model(output)
        except InputError as error:
            raise InputError(
                f"{output} exists and is not a model that this cfotool reads, so it is left as it"
                " is. Choose another name with -o."
            ) from error
