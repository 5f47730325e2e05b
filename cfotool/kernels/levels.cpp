// Each SSB's own power on the SSS's subcarriers, and that of all else there. See `nr.levels`.
#include "ssb.h"

// What noise of unit power does to a channel that is fitted in some basis.
struct NoiseGains {
    double bias, spread;  // the mean and the variance that it adds to the power on the SSS
    double elements;      // the energy of the SSB's known elements
    FIELDS(bias, spread, elements)
};

enum Level { OWN, PER_OWN, NOISE_VARIANCE, TILT, OTHERS, LEFT, LEVELS };  // as in `SsbLevels`

// `whole` and `left` are the SSS's symbol times its conjugate, before and after cancelling. The
// other arrays also have a row for each SSB and antenna; `responses` gets the channels.
static Fault ssb_levels(Array<const Complex, 2> whole, Array<const Complex, 2> left, Basis basis,
                        NoiseGains gains, Array<const Complex, 2> coefficients,
                        Array<const float> noise, Array<const float> fitted_noise,
                        Array<double, 2> levels, Array<Complex, 2> responses) {
    const Index count = noise.size(), rank = basis.rank();
    REQUIRE(basis.is_valid() && coefficients.is(count, rank) && fitted_noise.is(count));
    REQUIRE(whole.is(count, FFT_SIZE) && left.is(count, FFT_SIZE) && responses.is(count, FFT_SIZE));
    REQUIRE(levels.is(count, LEVELS));
    float on_sync[FFT_SIZE] = {};
    for (Index k = 0; k < SYNC_LENGTH; k++) on_sync[SYNC_FIRST + k] = 1.0f / SYNC_LENGTH;
    for (Index at = 0; at < count; at++) {
        Symbol channel;
        basis.expand(coefficients(at), channel);
        Floats fitted = {}, others = {}, remaining = {};
        for (Index v = 0, k = 0; v < VECTORS; v++, k += LANES) {
            store(responses(at, k), channel[v]);
            fitted += power(channel[v]) * load(on_sync + k);
            others += power(load(whole(at, k)) - channel[v]) * load(on_sync + k);
            remaining += power(load(left(at, k))) * load(on_sync + k);
        }
        const double variance = noise[at], own = total(fitted) - gains.bias * variance;
        *levels(at, OWN) = own;
        *levels(at, PER_OWN) = 2 * gains.spread / gains.bias * variance;
        *levels(at, NOISE_VARIANCE) = gains.spread * variance * variance;
        *levels(at, TILT) =
            own - (energy(coefficients(at), rank) - rank * variance) / gains.elements;
        *levels(at, OTHERS) = total(others);
        *levels(at, LEFT) = total(remaining) * sqrt(variance / fitted_noise[at]);
    }
    return DONE;
}
KERNEL(ssb_levels)
