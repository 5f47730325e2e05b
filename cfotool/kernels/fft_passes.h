// The FFT's passes. Each lane transforms every LANES-th sample, by Stockham's method, and a last
// pass joins the lanes. The first and the last can take in the steps before and after them.
#pragma once

#include "fft.h"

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

// Splits each of `done` interleaved transforms into RADIX shorter ones. `from(v)` gives a vector.
template <int RADIX, bool EXCHANGE, class From>
void pass(const Fft& fft, Index done, From from, Complexes* __restrict to) {
    const Index apart = fft.vectors() / RADIX;
    for (Index first = 0; first < apart; first += done)
        for (Index each = 0; each < done; each++) {
            Complexes x[RADIX];
            UNROLLED_FOR (int n = 0; n < RADIX; n++)
                x[n] = oriented<EXCHANGE>(from(first + each + n * apart));
            dft<RADIX>(x);
            if (first) {
                UNROLLED_FOR (int k = 1; k < RADIX; k++) x[k] = x[k] * fft.roots[first * k];
            }
            UNROLLED_FOR (int k = 0; k < RADIX; k++)
                to[first * RADIX + each + k * done] = oriented<EXCHANGE>(x[k]);
        }
}

// As `dsp.fft.RADICES` has them.
#define EACH_RADIX 2, 3, 4, 5, 6, 7, 8, 10, 12, 16

template <bool EXCHANGE, int... RADICES, class From>
INLINE void pass_of(Index radix, const Fft& fft, Index done, From from, Complexes* to) {
    ((radix == RADICES ? pass<RADICES, EXCHANGE>(fft, done, from, to) : void()), ...);
}

// Transposes the squares of SIDE items, each WIDTH lanes wide, in the rows that lie `apart`.
template <int SIDE, int WIDTH>
INLINE void transpose_squares(Floats* rows, int apart) {
    UNROLLED_FOR (int round = 1; round < SIDE; round *= 2) {
        Floats zipped[SIDE];
        UNROLLED_FOR (int i = 0; i < SIDE; i += 2) {
            const Floats a = rows[i / 2 * apart], b = rows[(i + SIDE) / 2 * apart];
            zipped[i] = zip<0, SIDE, WIDTH>(a, b), zipped[i + 1] = zip<1, SIDE, WIDTH>(a, b);
        }
        UNROLLED_FOR (int i = 0; i < SIDE; i++) rows[i * apart] = zipped[i];
    }
}

// In two steps: a shuffle is faster where it stays within fours of lanes, or moves them whole.
INLINE void transpose(Floats* rows) {
    UNROLLED_FOR (int first = 0; first < LANES; first += 4)
        transpose_squares<4, 1>(rows + first, 1);
    if constexpr (LANES > 4) {
        UNROLLED_FOR (int first = 0; first < 4; first++)
            transpose_squares<LANES / 4, 4>(rows + first, 4);
    }
}

// `to(at, vector)` takes the results from the index `at` on. Unless the size is made of whole
// squares of LANES vectors, those are not aligned, and some come twice.
template <bool EXCHANGE, class To>
void join_lanes(const Fft& fft, const Complexes* __restrict from, To to) {
    for (Index square = 0; square < fft.vectors(); square += LANES) {
        const Index first = smaller(square, fft.vectors() - LANES);
        Floats re[LANES], im[LANES];
        UNROLLED_FOR (int i = 0; i < LANES; i++) {
            const float* twiddle = fft.twiddles.data + 2 * LANES * (first + i);
            const Complexes x = oriented<EXCHANGE>(from[first + i]) *
                                Complexes{load(twiddle), load(twiddle + LANES)};
            re[i] = x.re, im[i] = x.im;
        }
        transpose(re);
        transpose(im);
        Complexes x[LANES];
        UNROLLED_FOR (int i = 0; i < LANES; i++) x[i] = {re[i], im[i]};
        dft<LANES>(x);
        UNROLLED_FOR (int i = 0; i < LANES; i++)
            to(size_t(first + i * fft.vectors()), oriented<EXCHANGE>(x[i]));
    }
}

struct FromArray {
    const Complexes* values;
    Complexes operator()(Index v) const { return values[v]; }
};

// All passes but the last, into the two working arrays in turn. Returns the one written last.
template <bool IS_INVERSE, class From>
Complexes* split(const Fft& fft, From from, Complexes* one, Complexes* other) {
    pass_of<IS_INVERSE, EACH_RADIX>(fft.radices[0], fft, 1, from, one);
    for (Index each = 1, done = fft.radices[0]; each < fft.radices.size();
         done *= fft.radices[each++]) {
        pass_of<IS_INVERSE, EACH_RADIX>(fft.radices[each], fft, done, FromArray{one}, other);
        Complexes* written = other;
        other = one, one = written;
    }
    return one;
}

// A transform with its own working arrays, from `from(v)` to `to(at, vector)`.
template <bool IS_INVERSE>
class FusedFft {
    const Fft& fft;
    Scratch<Complexes> one, other;

public:
    explicit FusedFft(const Fft& fft) : fft(fft), one(fft.vectors()), other(fft.vectors()) {}

    template <class From, class To>
    void operator()(From from, To to) const {
        join_lanes<IS_INVERSE>(fft, split<IS_INVERSE>(fft, from, one, other), to);
    }
};
