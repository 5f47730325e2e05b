#include "arguments.h"

// exp(2 pi j cycles) for cycles from -1/2 to 1/2: Taylor's series at half the angle, squared.
INLINE Complex unit_phasor(float cycles) {
    const float x = cycles * float(M_PI), xx = x * x;
    float cosine = 1, sine = 1;
    UNROLLED_FOR (int n = 12; n > 0; n -= 2) {
        cosine = 1 - cosine * xx * (1.0f / (n * (n - 1)));
        sine = 1 - sine * xx * (1.0f / (n * (n + 1)));
    }
    const Complex half = {cosine, sine * x};
    return half * half;
}

static Fault phasors(Array<const double> cycles, Array<Complex> out) {
    REQUIRE(out.is(cycles.size()));
    for (Index at = 0, count = out.size(); at < count; at++)
        out[at] = unit_phasor(float(cycles[at] - rint(cycles[at])));
    return DONE;
}
KERNEL(phasors)
