// Each SSB's channel by least squares in a subspace, and the phase increment between its symbols.
#include "joint_ml.h"
#include "ssb.h"

constexpr float ROUNDING = 1e-6;          // share of a signal's energy that single precision loses
constexpr float LEAST_CONFIDENCE = 0.05;  // before the CFO is known a beam can look empty

// Projects spectra onto the rows of a basis.
class Projector {
    static constexpr Index AT_ONCE = 4;  // rows, which share each load of the spectrum
    static constexpr Index SPARE = 2 * AT_ONCE + LANES;  // sums, to fill the last group and vector
    const Basis& basis;
    Scratch<Floats> sums;
    Scratch<float> parts;

public:
    Symbol unramp;  // to be put on a spectrum first

    explicit Projector(const Basis& basis)
        : basis(basis), sums(2 * basis.rank() + SPARE), parts(2 * basis.rank() + SPARE) {
        for (Index v = 0; v < VECTORS; v++) unramp[v] = conj(load(basis.ramp(v * LANES)));
    }

    // Only the vectors from `low` to `high` are read.
    void project(const Symbol& spectrum, Index low, Index high, Complex* coefficients) {
        const Index rank = basis.rank();
        for (Index first = 0; first < rank; first += AT_ONCE) {
            const float* shapes[AT_ONCE];
            UNROLLED_FOR (Index r = 0; r < AT_ONCE; r++)
                shapes[r] = basis.shapes(smaller(first + r, rank - 1));
            Complexes some[AT_ONCE] = {};
            for (Index v = low; v < high; v++)
                UNROLLED_FOR (Index r = 0; r < AT_ONCE; r++) {
                    const Floats shape = load(shapes[r] + v * LANES);
                    some[r].re += spectrum[v].re * shape;
                    some[r].im += spectrum[v].im * shape;
                }
            memcpy(sums + 2 * first, some, sizeof some);
        }
        for (Index at = 0; at < 2 * rank; at += LANES) store(parts + at, totals(sums + at));
        memcpy(coefficients, parts, rank * sizeof(Complex));
    }
};

// See `nr.fit.Channels`. Here the arrays lead with (beams, observations).
struct Channels {
    Array<Complex, 3> coefficients;
    Array<float, 2> noise, precision;

    void read_from(Arguments& arguments) {
        const auto given = arguments.read<Array<Complex, 4>>();
        const auto [beams, bursts, antennas, rank] = given.shape;
        coefficients = {given.data, {beams, bursts * antennas, rank}};
        noise = read_like_coefficients(arguments);
        precision = read_like_coefficients(arguments);
    }

    static Array<float, 2> read_like_coefficients(Arguments& arguments) {
        const auto given = arguments.read<Array<float, 3>>();
        return {given.data, {given.shape[0], given.shape[1] * given.shape[2]}};
    }

    // From each symbol's part of the coefficients, with an increment between the symbols undone.
    void combine(Array<const Complex, 3> parts, double increment_rad, const float* energies,
                 Index elements) const {
        const auto [beams, count, rank] = coefficients.shape;
        const Index symbols = parts.shape[1];
        Complex undo[SYMBOLS];
        for (Index symbol = 0; symbol < symbols; symbol++) {
            const double rad = increment_rad * ((symbols - 1) / 2.0 - symbol);
            undo[symbol] = {float(cos(rad)), float(sin(rad))};
        }
        for (Index beam = 0; beam < beams; beam++) {
            Index valid = 0;
            for (Index each = 0; each < count; each++) valid += energies[beam * count + each] > 0;
            for (Index each = 0, at = beam * count; each < count; each++, at++) {
                Complex* out = coefficients(beam, each);
                memset(out, 0, rank * sizeof(Complex));
                for (Index symbol = 0; symbol < symbols; symbol++)
                    for (Index r = 0; r < rank; r++)
                        add_product(out[r], *parts(at, symbol, r), undo[symbol]);
                const float left =
                    larger(energies[at] - energy(out, rank), ROUNDING * energies[at]);
                noise[at] = left / (elements - rank) + 1e-30f;
                precision[at] = energies[at] > 0 ? 1 / (valid * noise[at]) : 0;
            }
        }
    }
};

// The increment with its standard error. A beam counts as far as it stands out of the noise.
static void find_increment(Array<const Complex, 3> parts, const Channels& channels,
                           Array<double> out) {
    const auto [beams, count, rank] = channels.coefficients.shape;
    Scratch<float> weights(beams * count);
    double spread = 0, signal = 0;
    for (Index beam = 0; beam < beams; beam++) {
        float snr = 0;
        for (Index each = 0; each < count; each++)
            snr +=
                energy(channels.coefficients(beam, each), rank) * *channels.precision(beam, each);
        const double excess = larger(snr - rank, 0.0f);
        const double confidence = larger<double>(excess / (excess + rank), LEAST_CONFIDENCE);
        for (Index at = beam * count; at < (beam + 1) * count; at++)
            if (channels.precision[at] > 0) {
                weights[at] = confidence / channels.noise[at];
                // Near the noise, its products with itself add to the variance.
                spread += confidence * confidence * (excess + rank / 2.0);
                signal += confidence * excess;
            }
    }
    const Increment found = likeliest_increment(parts, weights);
    signal *= found.curvature;
    out[0] = found.rad, out[1] = signal > 0 ? sqrt(spread / signal) : INFINITY;
}

// `products` (observations, SYMBOLS, FFT_SIZE) have `elements` that are known. If `increment` is
// given, it gets the phase increment and its standard error, and the channels are those without it.
static Fault least_squares(Array<const Complex, 3> products, Basis basis, Index elements,
                           float pss_gain, Channels channels, Array<double> increment) {
    const auto [beams, count, rank] = channels.coefficients.shape;
    REQUIRE(basis.is_valid() && rank == basis.rank() &&
            products.is(beams * count, SYMBOLS, FFT_SIZE));
    REQUIRE(channels.noise.is(beams, count) && channels.precision.is(beams, count));
    REQUIRE(!increment || increment.is(2));
    const Index apart = increment ? SYMBOLS : 1;  // the symbols that must be told apart
    Scratch<Complex> room(beams * count * apart * rank);
    Scratch<float> energies(beams * count);
    Projector projector(basis);
    for (Index at = 0; at < beams * count; at++) {
        Floats squares = {};
        Symbol spectrum = {};
        for (Index symbol = 0; symbol < SYMBOLS; symbol++) {
            const bool is_pss = symbol == PSS_SYMBOL, is_whole = increment || symbol == SYMBOLS - 1;
            const Index low = is_pss ? SYNC_FIRST / LANES : 0, high = VECTORS - low;
            const Complex* row = products(at, symbol);
            for (Index v = low; v < high; v++) {
                Complexes x = load(row + v * LANES);
                squares += power(x);
                if (is_pss) x = x * pss_gain;
                if (!increment) x += spectrum[v];
                spectrum[v] = is_whole ? x * projector.unramp[v] : x;
            }
            if (is_whole)
                projector.project(spectrum, low, high, room + (at * apart + symbol % apart) * rank);
        }
        energies[at] = total(squares);
    }
    const Array<const Complex, 3> parts = {room, {beams * count, apart, rank}};
    channels.combine(parts, 0, energies, elements);
    if (increment) {
        find_increment(parts, channels, increment);
        channels.combine(parts, increment[0], energies, elements);
    }
    return DONE;
}
KERNEL(least_squares)
