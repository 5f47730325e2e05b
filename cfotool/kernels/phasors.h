#pragma once

#include "lanes.h"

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

// exp(2 pi j (first + lane * step)) in each lane.
INLINE Complexes tone(double first, double step) {
    constexpr auto number = [](int lane) { return double(lane); };
    return phasor(first + Doubles{EACH_LANE(number)} * step);
}
