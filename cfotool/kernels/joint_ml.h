#pragma once

#include "arguments.h"

struct Increment {
    double rad;
    double curvature;  // of the log-likelihood; zero if it has no peak
};

// From `parts` (bursts, symbols, rank) and each burst's weight. See `estimators.joint_ml`.
Increment likeliest_increment(Array<const Complex, 3> parts, const float* weights);
