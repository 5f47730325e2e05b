// The steps of `dsp.baseband` on either side of its inverse FFT.
#include "arguments.h"

// out = a * b * factor
static void multiply(const Complex* a, const Complex* b, Complex factor, Index count,
                     Complex* out) {
    Index at = 0;
    for (; at + LANES <= count; at += LANES) store(out + at, load(a + at) * load(b + at) * factor);
    for (; at < count; at++) out[at] = a[at] * b[at] * factor;
}

// `band` (tiles, antennas, size) gets the bins of `wide` from `first_bin` on, times the gains.
// The gains are (count), or (tiles, count). What lies beyond one end of the band folds onto the
// other.
static Fault fold_band(Array<const Complex, 3> wide, Index first_bin, Array<const Complex, 2> gains,
                       Array<Complex, 3> band) {
    const auto [tiles, antennas, size] = band.shape;
    const Index bins = wide.shape[2], count = gains.shape[1], fold = (count - size) / 2;
    REQUIRE(wide.is(tiles, antennas, bins) && 0 <= first_bin && first_bin < bins);
    REQUIRE(0 <= fold && 2 * fold <= size &&
            (gains.is(1, size + 2 * fold) || gains.is(tiles, size + 2 * fold)));
    Scratch<Complex> passed(count);
    for (Index tile = 0; tile < tiles; tile++)
        for (Index antenna = 0; antenna < antennas; antenna++) {
            for (Index at = 0, bin = first_bin; at < count; at += bins - bin, bin = 0)
                multiply(wide(tile, antenna, bin), gains(tile % gains.shape[0], at), {1, 0},
                         smaller(count - at, bins - bin), passed + at);
            for (Index at = 0; at < fold; at++) {
                passed[fold + at] += passed[fold + size + at];
                passed[size + at] += passed[at];
            }
            memcpy(band(tile, antenna), passed + fold, size * sizeof(Complex));
        }
    return DONE;
}
KERNEL(fold_band)

// `out` (tiles, antennas, hop) gets the middle of each tile, times the mixer and the tile's phase.
static Fault mix_tiles(Array<const Complex, 3> samples, Array<const Complex> mixer,
                       Array<const Complex> phases, Array<Complex, 3> out) {
    const auto [tiles, antennas, size] = samples.shape;
    const Index hop = mixer.size();
    REQUIRE(hop <= size && phases.is(tiles) && out.is(tiles, antennas, hop));
    for (Index tile = 0; tile < tiles; tile++)
        for (Index antenna = 0; antenna < antennas; antenna++)
            multiply(samples(tile, antenna, (size - hop) / 2), mixer.data, phases[tile], hop,
                     out(tile, antenna));
    return DONE;
}
KERNEL(mix_tiles)
