"""Remove steady tones, which would pull the prefixes' phase towards their own and fill a null."""

from __future__ import annotations

from cfotool.arrays import ComplexArray
from cfotool.dsp.tones import MIN_TILES, tone_basis
from cfotool.receiver.spurs import find_spurs, predicts_next_tile

# A tile's length in FFT lengths. A shorter one cannot tell a tone from a carrier.
TILE_FFTS = range(8, 65)


def remove_spurs(samples: ComplexArray, fft_size: int) -> None:
    """In place, in shape (antennas, samples)."""
    count = samples.shape[1]
    tile = min(TILE_FFTS[-1] * fft_size, count // MIN_TILES)
    if tile // fft_size not in TILE_FFTS:
        return
    tiles = samples[:, : count // tile * tile].reshape(len(samples), -1, tile).swapaxes(0, 1)
    tones = find_spurs(tiles, predicts_next_tile)
    if not len(tones):
        return
    basis = tone_basis(tones, tile)
    # The last tile overlaps the one before, so all are fitted before any is changed.
    spans = [slice(start, start + tile) for start in (*range(0, count - tile, tile), count - tile)]
    cleaned = [samples[:, span] - samples[:, span] @ basis.T.conj() @ basis for span in spans]
    for span, part in zip(spans, cleaned, strict=True):
        samples[:, span] = part
