// Each SSB's own power on the SSS's subcarriers, and that of all else there. See `nr.levels`.
#include "ssb.h"

// What noise of unit power does to a channel that is fitted in some basis.
struct NoiseGains {
    double bias, spread;  // the mean and the variance that it adds to the power on the SSS
    double elements;      // the energy of the SSB's known elements
    FIELDS(bias, spread, elements)
};

// A cell's fit. The arrays have a row for each beam, burst and antenna.
struct Fitted {
    Basis basis;
    NoiseGains gains;
    Array<const Complex, 2> coefficients, filtered;
    Array<const float> noise;
    Array<const double> kept_shares;  // (beams)
    FIELDS(basis, gains, coefficients, filtered, noise, kept_shares)
};

enum Level { OWN, PER_OWN, NOISE_VARIANCE, TILT, OTHERS, LEFT, LEVELS };  // as in `SsbLevels`

// See `nr.levels.Measured`.
struct Measured {
    Array<double, 2> levels;
    Array<Complex, 2> responses, coefficients;
    Array<float> noise;
    FIELDS(levels, responses, coefficients, noise)
};

// The mean power on the SSS's subcarriers.
INLINE float sync_power(const Symbol& symbol) {
    Floats sums = {};
    for (Index v = SYNC_FIRST / LANES; v < VECTORS - SYNC_FIRST / LANES; v++)
        sums += power(symbol[v]);
    return (total(sums) - power(element(symbol.vectors, SYNC_FIRST + SYNC_LENGTH))) / SYNC_LENGTH;
}

// `whole` is the SSS's symbol times its conjugate, and `left` that symbol after cancelling.
// The responses are those at the `points`, and count delay from `late` (SSBs) samples after where
// it was fitted.
static Fault ssb_levels(Array<const Complex, 2> whole, Array<const Complex, 2> left, Fitted fit,
                        Array<const double> late, Array<const Index> points, Measured out) {
    const Index count = fit.noise.size(), rank = fit.basis.rank(), beams = fit.kept_shares.size();
    REQUIRE(fit.basis.is_valid() && fit.coefficients.is(count, rank) &&
            fit.filtered.is(count, rank));
    REQUIRE(whole.is(count, FFT_SIZE) && left.is(count, FFT_SIZE));
    REQUIRE(beams && late.size() && count % beams == 0 && count % late.size() == 0);
    REQUIRE(out.levels.is(count, LEVELS) && out.responses.is(count, points.size()) &&
            points.lies_within(0, FFT_SIZE - 1));
    REQUIRE(out.coefficients.is(count, rank) && out.noise.is(count));
    const auto [bias, spread, elements] = fit.gains;
    for (Index at = 0; at < count; at++) {
        // Put back what the other cells' fits took of this one's error.
        const float restored = 1 / fit.kept_shares[at / (count / beams)];
        for (Index r = 0; r < rank; r++)
            *out.coefficients(at, r) =
                *fit.filtered(at, r) + (*fit.coefficients(at, r) - *fit.filtered(at, r)) * restored;
        const double noise = out.noise[at] = fit.noise[at] * restored * restored;

        Symbol channel, others, remaining, ramp;
        fit.basis.expand(out.coefficients(at), channel);
        for (Index v = 0; v < VECTORS; v++) others[v] = load(whole(at, v * LANES)) - channel[v];
        remaining.load_from(left(at));
        double* levels = out.levels(at);
        levels[OWN] = sync_power(channel) - bias * noise;
        levels[PER_OWN] = 2 * spread / bias * noise;
        levels[NOISE_VARIANCE] = spread * noise * noise;
        levels[TILT] = levels[OWN] - (energy(out.coefficients(at), rank) - rank * noise) / elements;
        levels[OTHERS] = sync_power(others);
        levels[LEFT] = sync_power(remaining) * restored;

        ramp.set_ramp(-late[at / (count / late.size())]);
        Complex response[FFT_SIZE];
        for (Index v = 0; v < VECTORS; v++) store(response + v * LANES, channel[v] * ramp[v]);
        for (Index point = 0; point < points.size(); point++)
            *out.responses(at, point) = response[points[point]];
    }
    return DONE;
}
KERNEL(ssb_levels)
