// An FFT that works on vectors in the processor's cache, so that other steps can be fused with it.
#pragma once

#include "arguments.h"

// A transform of one size, made by `dsp.fft.plan`. Neither direction is scaled.
struct Fft {
    Array<const Complex> roots;      // exp(-2 pi j k / vectors) for every k below `vectors`
    Array<const float, 3> twiddles;  // (vectors, 2, LANES): exp(-2 pi j k lane / size)
    Array<const Index> radices;      // of the passes; their product is `vectors`
    FIELDS(roots, twiddles, radices)

    Index vectors() const { return roots.shape[0]; }
    Index size() const { return vectors() * LANES; }
    bool is_valid() const;
    bool has_whole_squares() const { return is_valid() && vectors() % LANES == 0; }

    // For whole squares. Both arrays hold `vectors()` and are overwritten. Returns the one that has
    // the result.
    Complexes* forward(Complexes* values, Complexes* spare) const;
    Complexes* inverse(Complexes* values, Complexes* spare) const;
};
