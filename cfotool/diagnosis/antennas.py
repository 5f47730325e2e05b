"""Antennas that hear nothing, and two antennas that a raw file holds one after the other."""

from __future__ import annotations

import numpy as np

from cfotool.diagnosis.pss_probe import HINT_SCORE, SAME_TIME_S
from cfotool.diagnosis.witness import Witness
from cfotool.receiver.burst_timing import HALF_FRAME_S, HALF_FRAMES

DEAF_SHARE = 10**-2.5  # fading and polarisation seldom cost 25 dB; an open connector does
NOISE_SCORE = 3.0  # noise stays under this 19 times in 20
CLEAR_SCORE = 40.0  # an antenna that hears this cell 6 dB worse still has 10


def deaf_antenna(witness: Witness) -> str | None:
    """An antenna that gives noise, or leakage, where another hears the cell well."""
    powers = np.mean([each.powers for each in witness.arrivals], axis=0)
    scores = np.median([each.scores for each in witness.arrivals], axis=0)
    best = int(np.where(scores >= scores.max() / 2, powers, 0).argmax())  # loudest of the clear
    is_noise = (scores < NOISE_SCORE) & (scores[best] > CLEAR_SCORE)
    # An antenna with no samples at all is named by the capture's own checks.
    deaf = np.flatnonzero((is_noise | (powers < DEAF_SHARE * powers[best])) & (powers > 0))
    if not len(deaf):
        return None
    return (
        f"Antenna {' and '.join(map(str, deaf))} (counted from 0) hears next to nothing of the "
        f"strongest cell at {witness.detection['time_s']:.1f} s, when it is clear on antenna "
        f"{best}. Check its cable, its port and its gain. --channel {best} leaves it out."
    )


def consecutive_antennas(witness: Witness) -> str | None:
    """The same SSB, with the same frame number, lies exactly half a raw file later."""
    capture, chosen = witness.capture, witness.settings.capture
    is_open = capture.container == "raw" and chosen.antennas is None and capture.n_channels == 1
    if not is_open or capture.n_samples % 2:
        return None
    half, rate_hz = capture.n_samples // 2, capture.sample_rate_hz
    start = witness.detection["sample"]
    apart = half if start < half else -half
    own = [each for each in witness.arrivals if (each.sample < half) == (start < half)]
    twins = [witness.probe.near(each.sample + apart, SAME_TIME_S).scores[0] for each in own]
    if not twins or np.mean(twins) < HINT_SCORE:  # which spares most files the decoding
        return None
    if round(half / rate_hz / HALF_FRAME_S) % HALF_FRAMES == 0:  # frame numbers come round anyway
        return None
    count = witness.first_half_frame
    if count is None or witness.half_frame_at(start + apart) != count:
        return None
    to_next = witness.interval_s * rate_hz
    if to_next < half and witness.half_frame_at(start + to_next) == count:  # a looped waveform
        return None
    return (
        f"The second half of the file repeats the frames of PCI {witness.pci} in the first. It "
        "probably holds two antennas, one after the other, as UHD's rx_to_file.py writes them. "
        "Give --antennas 2 --antenna-layout consecutive, or --antennas 1 if it has one."
    )
