// An SS/PBCH block at 256 samples a symbol, as `nr.standard.layout.SSB` describes it.
// Arrays of SSBs lead with (beams, bursts, antennas), where the first two may be merged.
#pragma once

#include "fft.h"
#include "phasors.h"
#include "spans.h"

constexpr Index FFT_SIZE = 256, PREFIX = 18, ADVANCE = 4, SYMBOLS = 4;
constexpr Index SYMBOL_LENGTH = PREFIX + FFT_SIZE, SSB_LENGTH = SYMBOLS * SYMBOL_LENGTH;
constexpr Index PSS_SYMBOL = 0, SSS_SYMBOL = 2;
constexpr Index SYNC_FIRST = 64, SYNC_LENGTH = 127;  // the subcarriers of the PSS and the SSS
constexpr Index VECTORS = FFT_SIZE / LANES;

// Where a symbol's FFT window opens.
constexpr Index window_start(Index symbol) { return symbol * SYMBOL_LENGTH + PREFIX - ADVANCE; }

// One symbol's samples or subcarriers.
struct Symbol {
    Complexes vectors[VECTORS];

    Complexes& operator[](Index v) { return vectors[v]; }
    const Complexes& operator[](Index v) const { return vectors[v]; }
    operator Complexes*() { return vectors; }

    void load_from(const Complex* row) {
        for (Index v = 0; v < VECTORS; v++) vectors[v] = load(row + v * LANES);
    }

    // What a delay in samples does to each subcarrier, times a gain.
    void set_ramp(double delay, float gain = 1) {
        const double cycles = -delay / FFT_SIZE;
        const Complexes steps = tone(cycles * LANES, 0);
        vectors[0] = tone(-cycles * FFT_SIZE / 2, cycles) * gain;
        for (Index v = 1; v < VECTORS; v++) vectors[v] = vectors[v - 1] * steps;
    }
};

// See `nr.modem.Sent`. Its grids are put together where they are needed, and so stay in the cache.
struct Sent {
    Array<const Complex, 3> uncoded;  // (8, SYMBOLS, FFT_SIZE)
    Array<const Index, 2> indices;    // (beams, bursts), of those
    Array<const int8_t, 3> signs;     // (bursts, SYMBOLS, 2 * FFT_SIZE)
    Array<const double, 2> exact;     // (beams, bursts), and the next two, as in `Occasions`
    Array<const Index, 2> starts;
    Array<const bool, 2> valid;
    float pss_gain;
    FIELDS(uncoded, indices, signs, exact, starts, valid, pss_gain)

    explicit operator bool() const { return bool(uncoded); }
    Index count() const { return indices.size(); }

    bool is_valid() const {
        const auto [beams, bursts] = indices.shape;
        return uncoded.is(8, SYMBOLS, FFT_SIZE) && indices.lies_within(0, 7) &&
               signs.is(bursts, SYMBOLS, 2 * FFT_SIZE) && exact.is(beams, bursts) &&
               starts.is(beams, bursts) && valid.is(beams, bursts);
    }

    // The effect of an SSB's fraction of a sample, and of the early window; zero if it is not
    // valid.
    void find_ramp(Index ssb, Symbol& ramp) const {
        ramp.set_ramp(exact[ssb] - starts[ssb] + ADVANCE, valid[ssb]);
    }

    // out = factors * a symbol's elements, before the ramp and the PSS's gain.
    void times_elements(Index ssb, Index symbol, const Symbol& factors, Symbol& out) const {
        const float* parts = &uncoded(indices[ssb], symbol)->re;
        const int8_t* code = signs(ssb % indices.shape[1], symbol);
        const Complex* next = uncoded(indices[smaller(ssb + 1, count() - 1)], symbol);
        for (Index v = 0; v < VECTORS; v++, parts += 2 * LANES, code += 2 * LANES) {
            out[v] = factors[v] *
                     unzip(load(parts) * load(code), load(parts + LANES) * load(code + LANES));
            prefetch(next + v * LANES);
        }
    }
};

// See `nr.replica.Basis`: each row is a real shape times one ramp, which halves the arithmetic.
struct Basis {
    Array<const float, 2> shapes;  // (rank, FFT_SIZE)
    Array<const Complex> ramp;
    FIELDS(shapes, ramp)

    Index rank() const { return shapes.shape[0]; }
    bool is_valid() const { return rank() && shapes.shape[1] == FFT_SIZE && ramp.is(FFT_SIZE); }

    // The channel on each subcarrier.
    void expand(const Complex* coefficients, Symbol& channel) const {
        constexpr Index AT_ONCE = 4;
        for (Index first = 0; first < VECTORS; first += AT_ONCE) {
            Complexes sums[AT_ONCE] = {};
            for (Index r = 0; r < rank(); r++)
                UNROLLED_FOR (Index v = 0; v < AT_ONCE; v++) {
                    const Floats shape = load(shapes(r, (first + v) * LANES));
                    sums[v].re += shape * coefficients[r].re;
                    sums[v].im += shape * coefficients[r].im;
                }
            UNROLLED_FOR (Index v = 0; v < AT_ONCE; v++)
                channel[first + v] = sums[v] * load(ramp((first + v) * LANES));
        }
    }
};
