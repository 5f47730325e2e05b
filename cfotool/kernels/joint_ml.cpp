// The CFO from many short bursts. `estimators.joint_ml` gives the likelihood.
#include "joint_ml.h"

#include "spans.h"

constexpr int GRID_POINTS = 32;  // over a whole turn; fine enough to start Newton's method
constexpr int NEWTON_STEPS = 3;
constexpr double MAX_STEP_RAD = 0.2;

using Precise = ComplexOf<double>;

Increment likeliest_increment(Array<const Complex, 3> parts, const float* weights) {
    const auto [bursts, symbols, rank] = parts.shape;
    Scratch<Precise> sums(symbols);  // of the products between symbols, at each lag
    for (Index burst = 0; burst < bursts; burst++)
        for (Index lag = 1; lag < symbols; lag++) {
            const Complex sum =
                correlation(parts(burst, lag), parts(burst), (symbols - lag) * rank);
            sums[lag] += Precise{sum.re, sum.im} * double(weights[burst]);
        }
    // Half the log-likelihood, its slope and its curvature.
    struct Shape {
        double value, slope, bend;
    };
    auto shape_at = [&](Precise turn) {
        Shape shape = {};
        Precise undo = {1, 0};
        for (Index lag = 1; lag < symbols; lag++) {
            undo = undo * conj(turn);
            const Precise sum = sums[lag] * undo;
            shape = {shape.value + sum.re, shape.slope + lag * sum.im,
                     shape.bend + lag * lag * sum.re};
        }
        return shape;
    };
    const double step_rad = 2 * M_PI / GRID_POINTS;
    Increment found = {};
    Precise turn = {-1, 0};
    double best = -INFINITY;
    for (int point = 0; point < GRID_POINTS;
         point++, turn = turn * Precise{cos(step_rad), sin(step_rad)})
        if (const double value = shape_at(turn).value; value > best)
            best = value, found.rad = point * step_rad - M_PI;
    for (int step = 0; step < NEWTON_STEPS; step++) {
        const Shape shape = shape_at({cos(found.rad), sin(found.rad)});
        if (!(shape.bend > 0)) return {};
        found = {found.rad + clip(shape.slope / shape.bend, -MAX_STEP_RAD, MAX_STEP_RAD),
                 2 * shape.bend};
    }
    return {remainder(found.rad, 2 * M_PI), found.curvature};
}

static Fault phase_increment(Array<const Complex, 3> parts, Array<const float> weights,
                             Array<double> out) {
    REQUIRE(weights.is(parts.shape[0]) && out.is(2));
    const Increment found = likeliest_increment(parts, weights.data);
    out[0] = found.rad, out[1] = found.curvature;
    return DONE;
}
KERNEL(phase_increment)

// One Gauss-Newton step for each burst, from a `model` (spans, antennas, length) and what it
// leaves. `out` (2, repeats) gets the offsets in cycles a sample, and the inverses of their
// variances.
static Fault offset_along(Array<const Complex, 3> model, Spans error, Weights sample_weights,
                          Array<const float> weights, Array<const float> times,
                          Array<double, 2> out) {
    const Index length = times.size(), antennas = error.antennas(), whole = length / LANES * LANES;
    REQUIRE(error.hold(length) && model.is(error.count(), antennas, length));
    REQUIRE(!sample_weights || sample_weights.is(error.groups(), length));
    REQUIRE(weights.is(error.count() * antennas) && out.is(2, error.repeats()));
    Scratch<double> along(error.repeats()), information(error.repeats());
    for (Index span = 0; span < error.count(); span++)
        for (Index antenna = 0; antenna < antennas; antenna++) {
            const Complex *signal = model(span, antenna), *left = error(span, antenna);
            const float* weight = sample_weights ? sample_weights(span / error.repeats()) : nullptr;
            Floats alongs = {}, energies = {};
            for (Index i = 0; i < whole; i += LANES) {
                const Complexes slope = load(signal + i) * load(times(i));
                alongs +=
                    (load(left + i) * conj(slope)).im * (weight ? load(weight + i) : Floats{} + 1);
                energies += power(slope);
                prefetch(signal + length + i);
            }
            for (Index i = whole; i < length; i++) {
                const Complex slope = signal[i] * times[i];
                alongs[0] += (left[i] * conj(slope)).im * (weight ? weight[i] : 1);
                energies[0] += power(slope);
            }
            along[span % error.repeats()] +=
                double(weights[span * antennas + antenna]) * total(alongs);
            information[span % error.repeats()] +=
                double(weights[span * antennas + antenna]) * total(energies);
        }
    for (Index repeat = 0; repeat < error.repeats(); repeat++) {
        *out(0, repeat) = along[repeat] / (2 * M_PI * information[repeat] + 1e-300);
        *out(1, repeat) = 8 * M_PI * M_PI * information[repeat];
    }
    return DONE;
}
KERNEL(offset_along)
