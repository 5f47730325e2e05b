#include "phasors.h"

#include "arguments.h"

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
    for (Index symbol = 0; symbol < symbols; symbol++)
        for (Index at = 0; at < length; at += LANES) {
            const Index sample = symbol * length + at - out.size() / 2;
            const double first = sample * cycles_per_sample + symbol * cycles_per_symbol;
            store_some(out(symbol, at), tone(first, cycles_per_sample), length - at);
        }
    return DONE;
}
KERNEL(stepped_tone)

static Fault powers(Array<const Complex> values, Array<float> out) {
    REQUIRE(out.is(values.size()));
    find_powers(values.data, values.size(), out.data);
    return DONE;
}
KERNEL(powers)
