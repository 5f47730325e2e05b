#pragma once

#include "arguments.h"

// Equally long pieces of a recording, where they lie. See `dsp.spans`.
struct Spans {
    Array<Complex, 2> samples;     // (antennas, count)
    Array<const Index, 2> starts;  // (groups, repeats)
    Index origin;                  // the index of the first sample
    FIELDS(samples, starts, origin)

    Index groups() const { return starts.shape[0]; }
    Index repeats() const { return starts.shape[1]; }
    Index antennas() const { return samples.shape[0]; }
    Index count() const { return starts.size(); }
    bool hold(Index length) const {
        return starts.lies_within(origin, origin + samples.shape[1] - length);
    }
    Complex* operator()(Index span, Index antenna) const {
        return samples(antenna, starts[span] - origin);
    }
};

// Sample weights, (groups, length). With none, every sample counts as 1.
using Weights = Array<const float, 2>;
