"""The trained network (Qasaymeh's feed-forward estimator), and its file.

A model file is a NumPy .npz archive of plain arrays. Reading one runs no code from it.
"""

from __future__ import annotations

import io
import math
import zipfile
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from cfotool.arrays import ComplexArray, FloatArray
from cfotool.errors import InputError
from cfotool.ofdm.features import INPUTS, feature_count, features
from cfotool.ofdm.waveform import Waveform

FORMAT_VERSION = 1
SHIPPED_MODEL = Path(__file__).with_name("models") / "fft64-prefix11.npz"
MAX_MODEL_BYTES = 256 * 2**20  # unpacked; above any model that `cfotool train` makes

Layer = tuple[FloatArray, FloatArray]  # weights (inputs, outputs) and biases (outputs,)

_DAMAGE = (
    ValueError,
    OverflowError,
    TypeError,
    KeyError,
    EOFError,
    RuntimeError,
    zipfile.BadZipFile,
    zlib.error,
)


@dataclass(frozen=True)
class Model:
    waveform: Waveform
    symbols: int  # in a block; a network on `evidence` has learnt shorter blocks too
    inputs: str
    layers: tuple[Layer, ...]

    def fits(self, waveform: Waveform, symbols: int) -> bool:
        shortest = 1 if self.inputs == "evidence" else self.symbols
        return waveform == self.waveform and shortest <= symbols <= self.symbols

    def estimate(self, blocks: ComplexArray) -> FloatArray:
        """Offsets from 0 to 1 subcarrier, of blocks of shape (blocks, symbols, samples)."""
        shown = features(self.inputs, blocks, self.waveform, self.symbols)
        return np.clip(forward(self.layers, shown), 0, 1).astype(float)

    def to_bytes(self) -> bytes:
        arrays: dict[str, Any] = {
            "format_version": FORMAT_VERSION,
            "fft_size": self.waveform.fft_size,
            "prefix_samples": self.waveform.prefix_samples,
            "carriers": self.waveform.carriers,
            "symbols": self.symbols,
            "inputs": self.inputs,
        }
        for index, (weights, biases) in enumerate(self.layers):
            arrays |= {f"weights_{index}": weights, f"biases_{index}": biases}
        buffer = io.BytesIO()
        np.savez_compressed(buffer, **arrays)
        return buffer.getvalue()


def forward(layers: Sequence[Layer], values: FloatArray) -> FloatArray:
    """ReLU layers and one linear output, from shape (examples, inputs) to (examples,)."""
    for weights, biases in layers[:-1]:
        values = np.maximum(values @ weights + biases, 0)
    weights, biases = layers[-1]
    return (values @ weights + biases)[:, 0]


def model_for(path: Path | None, waveform: Waveform, symbols: int) -> Model:
    """The model at `path`, or the shipped one, provided it was trained for such blocks."""
    model = read_model(path or SHIPPED_MODEL)
    if not model.fits(waveform, symbols):
        raise InputError(
            f"{path or 'The shipped model'} was trained for {model.waveform} and blocks of"
            f" {model.symbols} symbols, but this signal has {waveform} and blocks of {symbols}."
            " Train a model for it, and give that with --model model.npz:\n"
            f"  cfotool train --set ofdm.fft_size={waveform.fft_size}"
            f" --set ofdm.prefix_samples={waveform.prefix_samples}"
            f" --set ofdm.used_carriers={waveform.ranges}"
            f" --set ofdm.symbols_per_block={symbols} -o model.npz"
        )
    return model


def read_model(path: Path) -> Model:
    try:
        arrays = _read_arrays(path)
        if (version := int(arrays["format_version"])) > FORMAT_VERSION:
            raise InputError(
                f"{path} is a model of format {version}, and this cfotool reads up to"
                f" {FORMAT_VERSION}. Upgrade cfotool, or train the model again."
            )
        return _model(arrays)
    except OSError as error:
        raise InputError(
            f"Cannot read the model {path}: {error.strerror or error}. Check the path, or make"
            " one with `cfotool train`."
        ) from error
    except _DAMAGE as error:
        raise InputError(
            f"{path} is not a cfotool model, or is damaged. Make one with `cfotool train`."
        ) from error


def _read_arrays(path: Path) -> dict[str, Any]:
    with zipfile.ZipFile(path) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_MODEL_BYTES:
            raise InputError(
                f"{path} unpacks to more than {MAX_MODEL_BYTES >> 20} MB, the limit for a model."
                " Make one with `cfotool train`."
            )
        return {
            name.removesuffix(".npy"): _read_array(archive.read(name))
            for name in archive.namelist()
        }


def _read_array(raw: bytes) -> Any:
    """As `np.load`, which would first set aside whatever memory the header asks for."""
    stream = io.BytesIO(raw)
    np.lib.format.read_magic(stream)
    shape, _, dtype = np.lib.format.read_array_header_1_0(stream)
    if math.prod(shape) * max(dtype.itemsize, 1) > len(raw):
        raise ValueError("an array is cut short")
    return np.load(io.BytesIO(raw), allow_pickle=False)


def _model(arrays: dict[str, Any]) -> Model:
    carriers = tuple(int(carrier) for carrier in arrays["carriers"])
    waveform = Waveform(int(arrays["fft_size"]), int(arrays["prefix_samples"]), carriers)
    inputs, symbols = str(arrays["inputs"]), int(arrays["symbols"])
    layers = tuple(
        (arrays[f"weights_{index}"], arrays[f"biases_{index}"])
        for index in range(sum(name.startswith("weights_") for name in arrays))
    )
    width = feature_count(inputs, waveform, symbols)
    for weights, biases in layers:
        if weights.shape != (width, biases.size) or biases.ndim != 1:
            raise ValueError("the layers do not join")
        if not all(
            part.dtype.kind == "f" and np.isfinite(part).all() for part in (weights, biases)
        ):
            raise ValueError("a weight is not a real number")
        width = biases.size
    if width != 1 or inputs not in INPUTS or not layers or not carriers:
        raise ValueError("the network does not estimate an offset")
    return Model(waveform, symbols, inputs, layers)
