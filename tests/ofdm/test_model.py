"""The model file: old ones keep their meaning, and bad ones get a message."""

import io
import pickle
import zipfile
from pathlib import Path

import numpy as np
import pytest

from cfotool.errors import InputError
from cfotool.ofdm import model
from cfotool.ofdm.model import model_for, read_model
from cfotool.ofdm.waveform import Waveform

DATA = Path(__file__).with_name("data")
EVIDENCE = DATA / "model-v1-evidence.npz"
WAVEFORM = Waveform(16, 4, tuple(range(1, 11)))


class Trap:
    """Makes a file when it is unpickled."""

    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def changed(folder, **changes):
    with np.load(EVIDENCE) as arrays:
        np.savez(folder / "m.npz", **{**arrays, **changes})
    return folder / "m.npz"


@pytest.mark.parametrize(
    ("inputs", "released"),
    [("evidence", [0.32968, 0.35409]), ("spectrum", [0, 0.06996]), ("samples", [0.62246, 0])],
)
def test_a_version_1_model_gives_what_it_gave_on_release(inputs, released):
    time = np.arange(160.0)
    blocks = (np.exp(0.37j * time**2) + np.exp(0.9j * time)).reshape(2, 4, 20)
    network = model_for(DATA / f"model-v1-{inputs}.npz", WAVEFORM, 4)
    assert network.estimate(blocks) == pytest.approx(released, abs=1e-4)


def test_numpy_alone_opens_the_shipped_model():
    with np.load(model.SHIPPED_MODEL, allow_pickle=False) as arrays:
        assert arrays["format_version"] == 1
        assert (arrays["fft_size"], arrays["prefix_samples"], arrays["symbols"]) == (64, 11, 10)
        assert arrays["carriers"].tolist() == list(range(40))
        assert [len(arrays[f"biases_{index}"]) for index in range(5)] == [256, 128, 64, 32, 1]


@pytest.mark.parametrize(
    ("inputs", "waveform", "symbols"),
    [
        ("evidence", Waveform(16, 3, WAVEFORM.carriers), 4),
        ("evidence", Waveform(16, 4, tuple(range(10))), 4),
        ("evidence", WAVEFORM, 5),
        ("samples", WAVEFORM, 3),
    ],
)
def test_a_model_is_refused_for_blocks_that_it_has_not_learnt(inputs, waveform, symbols):
    with pytest.raises(InputError, match=f"cfotool train .*symbols_per_block={symbols}"):
        model_for(DATA / f"model-v1-{inputs}.npz", waveform, symbols)


def test_a_newer_format_asks_for_an_upgrade(tmp_path):
    with pytest.raises(InputError, match="Upgrade cfotool"):
        read_model(changed(tmp_path, format_version=2))


@pytest.mark.parametrize(
    "changes",
    [
        {"weights_1": np.ones((3, 4))},
        {"biases_0": np.full(8, np.nan)},
        {"inputs": "other"},
        {"symbols": np.inf},
        {"carriers": 5},
    ],
)
def test_an_inconsistent_model_is_refused(tmp_path, changes):
    with pytest.raises(InputError, match="damaged"):
        read_model(changed(tmp_path, **changes))


def test_a_pickle_is_never_run(tmp_path):
    trap = Trap(tmp_path / "sprung")
    (tmp_path / "m.pkl").write_bytes(pickle.dumps(trap))
    for path in (tmp_path / "m.pkl", changed(tmp_path, inputs=np.array([trap]))):
        with pytest.raises(InputError, match="not a cfotool model"):
            read_model(path)
    assert not trap.path.exists()


def test_a_missing_empty_or_cut_file_gets_a_message(tmp_path):
    path = tmp_path / "m.npz"
    with pytest.raises(InputError, match="Cannot read the model"):
        read_model(path)
    for length in (0, 100, 5000):
        path.write_bytes(EVIDENCE.read_bytes()[:length])
        with pytest.raises(InputError, match="damaged"):
            read_model(path)


def test_a_model_cannot_ask_for_more_memory_than_the_limit(tmp_path, monkeypatch):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        header, {"descr": "<f4", "fortran_order": False, "shape": (2**40,)}
    )
    with zipfile.ZipFile(tmp_path / "m.npz", "w") as archive:
        archive.writestr("weights_0.npy", header.getvalue())
    with pytest.raises(InputError, match="damaged"):
        read_model(tmp_path / "m.npz")
    monkeypatch.setattr(model, "MAX_MODEL_BYTES", 1000)
    with pytest.raises(InputError, match="the limit for a model"):
        read_model(EVIDENCE)
