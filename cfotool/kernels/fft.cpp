#include "fft_passes.h"

template <bool IS_INVERSE>
static Complexes* in_arrays(const Fft& fft, Complexes* values, Complexes* spare) {
    const Complexes* split_up = split<IS_INVERSE>(fft, FromArray{values}, spare, values);
    Complexes* out = split_up == values ? spare : values;
    join_lanes<IS_INVERSE>(fft, split_up, [=](size_t at, Complexes x) { out[at / LANES] = x; });
    return out;
}

Complexes* Fft::forward(Complexes* values, Complexes* spare) const {
    return in_arrays<false>(*this, values, spare);
}

Complexes* Fft::inverse(Complexes* values, Complexes* spare) const {
    return in_arrays<true>(*this, values, spare);
}

template <int... RADICES>
static bool is_among(Index radix) {
    return ((radix == RADICES) || ...);
}

bool Fft::is_valid() const {
    Index product = 1;
    for (Index each = 0; each < radices.size(); each++)
        product *= is_among<EACH_RADIX>(radices[each]) ? radices[each] : 0;
    return product >= LANES && product == vectors() && twiddles.is(product, 2, LANES);
}

template <bool IS_INVERSE>
static void transform_windows(const Fft& fft, Array<const Complex, 2> samples,
                              Array<const Index> starts, float scale, Array<Complex, 3> out) {
    const FusedFft<IS_INVERSE> transform(fft);
    for (Index window = 0; window < starts.size(); window++)
        for (Index antenna = 0; antenna < samples.shape[0]; antenna++) {
            const Complex* from = samples(antenna, starts[window]);
            Complex* to = out(window, antenna);
            transform([=](Index v) { return load(from + v * LANES); },
                      [=](size_t at, Complexes x) { store(to + at, x * scale); });
        }
}

// The transforms (starts, antennas, size) of windows in samples (antennas, count).
static Fault transform(Fft fft, Array<const Complex, 2> samples, Array<const Index> starts,
                       bool is_inverse, float scale, Array<Complex, 3> out) {
    REQUIRE(fft.is_valid() && out.is(starts.size(), samples.shape[0], fft.size()));
    REQUIRE(starts.lies_within(0, samples.shape[1] - fft.size()));
    (is_inverse ? transform_windows<true> : transform_windows<false>)(fft, samples, starts, scale,
                                                                      out);
    return DONE;
}
KERNEL(transform)

// The power of each bin, summed over the spectra.
static Fault summed_power(Array<const Complex, 2> spectra, Array<float> out) {
    const Index count = spectra.shape[1];
    REQUIRE(out.is(count));
    memset(out.data, 0, count * sizeof(float));
    for (Index row = 0; row < spectra.shape[0]; row++) {
        const Complex* spectrum = spectra(row);
        Index bin = 0;
        for (; bin + LANES <= count; bin += LANES)
            store(out(bin), load(out(bin)) + power(load(spectrum + bin)));
        for (; bin < count; bin++) out[bin] += power(spectrum[bin]);
    }
    return DONE;
}
KERNEL(summed_power)
