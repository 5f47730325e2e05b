// Each lane transforms every LANES-th sample, by Stockham's passes. A last pass joins the lanes.
#include "fft.h"

namespace {

// The inverse transform is the forward one with the real and imaginary parts exchanged, before and
// after. That costs nothing, as they lie in separate vectors.
template <bool EXCHANGE>
INLINE Complexes oriented(Complexes a) {
    return EXCHANGE ? Complexes{a.im, a.re} : a;
}

INLINE Complexes times_minus_j(Complexes a) { return {a.im, -a.re}; }

template <int N>
INLINE Complex root(int k) {
    return {float(__builtin_cos(2 * M_PI * k / N)), float(-__builtin_sin(2 * M_PI * k / N))};
}

// A DFT of a few vectors, in place. The loops unroll, and the roots become constants.
template <int N>
INLINE void dft(Complexes* x) {
    if constexpr (N % 2 == 0) {
        Complexes even[N / 2], odd[N / 2];
        UNROLLED_FOR (int k = 0; k < N / 2; k++) even[k] = x[2 * k], odd[k] = x[2 * k + 1];
        dft<N / 2>(even);
        dft<N / 2>(odd);
        UNROLLED_FOR (int k = 0; k < N / 2; k++) {
            const Complexes turned = k == 0       ? odd[k]
                                     : 4 * k == N ? times_minus_j(odd[k])
                                                  : odd[k] * root<N>(k);
            x[k] = even[k] + turned;
            x[k + N / 2] = even[k] - turned;
        }
    } else if constexpr (N > 1) {
        Complexes sums[N / 2 + 1], differences[N / 2 + 1];
        const Complexes first = x[0];
        UNROLLED_FOR (int n = 1; n <= N / 2; n++) {
            sums[n] = x[n] + x[N - n];
            differences[n] = x[n] - x[N - n];
            x[0] += sums[n];
        }
        UNROLLED_FOR (int k = 1; k <= N / 2; k++) {
            Complexes cosines = first, sines = {};
            UNROLLED_FOR (int n = 1; n <= N / 2; n++) {
                cosines += sums[n] * root<N>(k * n).re;
                sines += differences[n] * root<N>(k * n).im;
            }
            x[k] = cosines - times_minus_j(sines);
            x[N - k] = cosines + times_minus_j(sines);
        }
    }
}

// Splits each of `done` interleaved transforms into RADIX shorter ones.
template <int RADIX, bool EXCHANGE>
void pass(const Fft& fft, Index done, const Complexes* __restrict from, Complexes* __restrict to) {
    const Index apart = fft.vectors() / RADIX;
    for (Index first = 0; first < apart; first += done)
        for (Index each = 0; each < done; each++) {
            Complexes x[RADIX];
            UNROLLED_FOR (int n = 0; n < RADIX; n++)
                x[n] = oriented<EXCHANGE>(from[first + each + n * apart]);
            dft<RADIX>(x);
            if (first) {
                UNROLLED_FOR (int k = 1; k < RADIX; k++) x[k] = x[k] * fft.roots[first * k];
            }
            UNROLLED_FOR (int k = 0; k < RADIX; k++)
                to[first * RADIX + each + k * done] = oriented<EXCHANGE>(x[k]);
        }
}

INLINE void transpose(Floats* rows) {
    UNROLLED_FOR (int round = 1; round < LANES; round *= 2) {
        Floats zipped[LANES];
        UNROLLED_FOR (int i = 0; i < LANES / 2; i++) {
            zipped[2 * i] = zip_low(rows[i], rows[i + LANES / 2]);
            zipped[2 * i + 1] = zip_high(rows[i], rows[i + LANES / 2]);
        }
        UNROLLED_FOR (int i = 0; i < LANES; i++) rows[i] = zipped[i];
    }
}

template <bool EXCHANGE>
void join_lanes(const Fft& fft, const Complexes* __restrict from, Complexes* __restrict to) {
    const Index squares = fft.vectors() / LANES;
    for (Index square = 0; square < squares; square++) {
        Floats re[LANES], im[LANES];
        UNROLLED_FOR (int i = 0; i < LANES; i++) {
            const Index k = square * LANES + i;
            const float* twiddle = fft.twiddles.data + 2 * LANES * k;
            const Complexes x =
                oriented<EXCHANGE>(from[k]) * Complexes{load(twiddle), load(twiddle + LANES)};
            re[i] = x.re, im[i] = x.im;
        }
        transpose(re);
        transpose(im);
        Complexes x[LANES];
        UNROLLED_FOR (int i = 0; i < LANES; i++) x[i] = {re[i], im[i]};
        dft<LANES>(x);
        UNROLLED_FOR (int i = 0; i < LANES; i++)
            to[square + i * squares] = oriented<EXCHANGE>(x[i]);
    }
}

// The radices of the passes, as `dsp.fft.RADICES` has them.
#define EACH_RADIX 2, 3, 4, 5, 6, 7, 8, 10, 12, 16

template <bool EXCHANGE, int... RADICES>
Complexes* run(const Fft& fft, Complexes* from, Complexes* to) {
    for (Index each = 0, done = 1; each < fft.radices.size(); done *= fft.radices[each++]) {
        ((fft.radices[each] == RADICES ? pass<RADICES, EXCHANGE>(fft, done, from, to) : void()),
         ...);
        Complexes* result = to;
        to = from, from = result;
    }
    join_lanes<EXCHANGE>(fft, from, to);
    return to;
}

template <int... RADICES>
bool is_among(Index radix) {
    return ((radix == RADICES) || ...);
}

}  // namespace

Complexes* Fft::forward(Complexes* values, Complexes* spare) const {
    return run<false, EACH_RADIX>(*this, values, spare);
}

Complexes* Fft::inverse(Complexes* values, Complexes* spare) const {
    return run<true, EACH_RADIX>(*this, values, spare);
}

bool Fft::is_valid() const {
    Index product = 1;
    for (Index each = 0; each < radices.size(); each++)
        product *= is_among<EACH_RADIX>(radices[each]) ? radices[each] : 0;
    return product && product == vectors() && product % LANES == 0 &&
           twiddles.is(product, 2, LANES);
}

// The transforms (starts, antennas, size) of windows in samples (antennas, count).
static Fault transform(Fft fft, Array<const Complex, 2> samples, Array<const Index> starts,
                       bool is_inverse, float scale, Array<Complex, 3> out) {
    const Index antennas = samples.shape[0], vectors = fft.vectors();
    REQUIRE(fft.is_valid() && out.is(starts.size(), antennas, fft.size()));
    REQUIRE(starts.lies_within(0, samples.shape[1] - fft.size()));
    Scratch<Complexes> values(vectors), spare(vectors);
    for (Index window = 0; window < starts.size(); window++)
        for (Index antenna = 0; antenna < antennas; antenna++) {
            const Complex* from = samples(antenna, starts[window]);
            for (Index v = 0; v < vectors; v++) values[v] = load(from + v * LANES);
            const Complexes* result =
                is_inverse ? fft.inverse(values, spare) : fft.forward(values, spare);
            Complex* to = out(window, antenna);
            for (Index v = 0; v < vectors; v++) store(to + v * LANES, result[v] * scale);
        }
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
