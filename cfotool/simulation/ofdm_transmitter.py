"""A scene's plain OFDM signal. It is made on the receiver's own sampling grid."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from cfotool.arrays import ComplexArray, Rows
from cfotool.dsp.phasors import decibels, phasor
from cfotool.errors import InputError
from cfotool.ofdm.waveform import Waveform
from cfotool.settings.field import setting
from cfotool.settings.ofdm import OfdmSettings
from cfotool.simulation.draws import generator
from cfotool.simulation.ofdm import CONSTELLATIONS, rayleigh_taps, transmit
from cfotool.simulation.source import TRUTH, Air, Source

RUN_SAMPLES = 2**15  # data are drawn in runs, so that any span can be made alone


@dataclass(frozen=True)
class OfdmTransmitter:
    waveform: OfdmSettings = field(default_factory=OfdmSettings)
    constellation: str = setting("qpsk", "Of every carrier.", choices=tuple(CONSTELLATIONS))
    rsrp_db: float = setting(
        -60.0, "Mean power of a used carrier in dBFS.", minimum=-200, maximum=0
    )
    cfo_hz: float = setting(0.0, "CFO, besides that of the receiver.", minimum=-1e8, maximum=1e8)
    taps: int = setting(
        1, "Rayleigh taps, a sample apart, of equal power.", minimum=1, maximum=4096
    )
    start_sample: int = setting(0, "Where its first prefix begins.", minimum=0, maximum=2**50)

    def check(self, air: Air) -> None:
        try:
            waveform = Waveform.from_settings(self.waveform)
        except InputError as error:
            raise ValueError(str(error).replace("ofdm.", "waveform.")) from error
        if self.taps > waveform.fft_size:
            raise ValueError(f"taps must be at most the FFT size, {waveform.fft_size}.")
        if abs(self.cfo_hz) > air.radio.sample_rate_hz / 2:
            raise ValueError("cfo_hz is past half of receiver.sample_rate_hz. Lower it.")

    def source(self, air: Air) -> Source:
        return _OfdmSource(self, air)


class _OfdmSource:
    def __init__(self, transmitter: OfdmTransmitter, air: Air) -> None:
        self._transmitter, self._radio, self._seed = transmitter, air.radio, air.seed
        self._waveform = Waveform.from_settings(transmitter.waveform)
        lengths = np.full(air.radio.channels, transmitter.taps)
        amplitude = math.sqrt(len(self._waveform.carriers) * 10 ** (transmitter.rsrp_db / 10))
        self._taps = amplitude * rayleigh_taps(generator(air.seed), self._waveform, lengths)

    def add(self, samples: ComplexArray, first: int) -> None:
        count, memory = samples.shape[1], self._transmitter.taps - 1
        sent = self._sent(first - self._transmitter.start_sample - memory, count + memory)
        time_s = (first + np.arange(count)) / self._radio.sample_rate_hz
        cycles = (self._transmitter.cfo_hz + self._radio.mixer_cfo_hz) * time_s
        mixer = phasor(cycles - self._radio.center_frequency_hz * self._radio.ahead_s(time_s))
        for heard, taps in zip(samples, self._taps, strict=True):
            heard += np.convolve(sent, taps, "valid") * mixer

    def truth(self, first: int, count: int) -> Rows:
        """A row for each block of symbols."""
        transmitter, radio = self._transmitter, self._radio
        block = transmitter.waveform.symbols_per_block * self._waveform.symbol_samples
        passed = max(math.ceil((first - transmitter.start_sample) / block), 0)
        starts = np.arange(transmitter.start_sample + passed * block, first + count, block)
        time_s = starts / radio.sample_rate_hz
        receiver_cfo_hz = radio.cfo_hz(radio.center_frequency_hz, time_s)
        return TRUTH.rows(
            len(starts),
            beam=0,
            ssb_frequency_hz=radio.center_frequency_hz,
            sample=starts,
            time_s=time_s,
            cfo_hz=transmitter.cfo_hz + receiver_cfo_hz,
            receiver_cfo_hz=receiver_cfo_hz,
            rsrp_db=transmitter.rsrp_db,
            snr_db=transmitter.rsrp_db - decibels(radio.noise_power / self._waveform.fft_size),
        )

    def _sent(self, first: int, count: int) -> ComplexArray:
        """Samples counted from the first prefix; silence before it."""
        symbols = math.ceil(RUN_SAMPLES / self._waveform.symbol_samples)
        length = symbols * self._waveform.symbol_samples
        constellation = self._transmitter.constellation
        runs = [
            transmit(generator(self._seed, run), self._waveform, constellation, 1, symbols)[0]
            if run >= 0
            else np.zeros(length, np.complex64)
            for run in range(first // length, (first + count) // length + 1)
        ]
        return np.concatenate(runs)[first % length :][:count]
