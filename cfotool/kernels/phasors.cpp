#include "arguments.h"

using Doubles = double __attribute__((vector_size(8 * LANES)));

// exp(2 pi j cycles), with the whole cycles taken off in double precision.
// It is Taylor's series at half the angle, squared.
INLINE Complexes phasor(const Doubles& cycles) {
    const Doubles fraction = cycles - __builtin_elementwise_roundeven(cycles);
    const Floats x = __builtin_convertvector(fraction, Floats) * float(M_PI), xx = x * x;
    Floats cosine = Floats{} + 1, sine = cosine;
    UNROLLED_FOR (int n = 12; n > 0; n -= 2) {
        cosine = 1 - cosine * (xx * (1.0f / (n * (n - 1))));
        sine = 1 - sine * (xx * (1.0f / (n * (n + 1))));
    }
    const Complexes half = {cosine, sine * x};
    return half * half;
}

// Stores the first `count` of the values, or all.
INLINE void store_some(Complex* to, Complexes values, Index count) {
    if (count >= LANES) return store(to, values);
    for (Index lane = 0; lane < count; lane++) to[lane] = element(&values, lane);
}

static Fault phasors(Array<const double> cycles, Array<Complex> out) {
    REQUIRE(out.is(cycles.size()));
    for (Index at = 0, left = out.size(); left > 0; at += LANES, left -= LANES) {
        Doubles some = {};
        if (left >= LANES)
            memcpy(&some, cycles(at), sizeof some);
        else
            memcpy(&some, cycles(at), left * sizeof(double));
        store_some(out(at), phasor(some), left);
    }
    return DONE;
}
KERNEL(phasors)

// `out` (symbols, length) gets a tone with no phase at its middle, and a step at each symbol.
static Fault stepped_tone(double cycles_per_sample, double cycles_per_symbol,
                          Array<Complex, 2> out) {
    const auto [symbols, length] = out.shape;
    Doubles lanes;
    for (int lane = 0; lane < LANES; lane++) lanes[lane] = lane * cycles_per_sample;
    for (Index symbol = 0; symbol < symbols; symbol++)
        for (Index at = 0; at < length; at += LANES) {
            const Index sample = symbol * length + at - out.size() / 2;
            const double first = sample * cycles_per_sample + symbol * cycles_per_symbol;
            store_some(out(symbol, at), phasor(lanes + first), length - at);
        }
    return DONE;
}
KERNEL(stepped_tone)
