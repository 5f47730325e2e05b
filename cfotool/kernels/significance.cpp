// The whitening and the tail probabilities of `dsp.significance`.
#include "arguments.h"

using Precise = ComplexOf<double>;

// The lower Cholesky factor (count, count) of some rows' Gram matrix, with its diagonal loaded.
static void factorise(const Complex* rows, Index count, Index length, double loading,
                      Precise* factor) {
    double trace = 0;
    for (Index i = 0; i < count; i++) {
        for (Index j = 0; j <= i; j++) {
            const Complex sum = correlation(rows + i * length, rows + j * length, length);
            factor[i * count + j] = {sum.re, sum.im};
        }
        trace += factor[i * count + i].re;
    }
    const double load = loading * trace / count + 1e-60;
    for (Index i = 0; i < count; i++)
        for (Index j = 0; j <= i; j++) {
            Precise sum = factor[i * count + j];
            for (Index k = 0; k < j; k++)
                sum = sum - factor[i * count + k] * conj(factor[j * count + k]);
            factor[i * count + j] = j < i ? sum * (1 / factor[j * count + j].re)
                                          : Precise{sqrt(larger(sum.re, 0.0) + load), 0};
        }
}

// `observations` are (sets, count, elements). `derived` and `out` are (sets, count, any).
static Fault whiten(Array<const Complex, 3> observations, double loading,
                    Array<const Complex, 3> derived, Array<Complex, 3> out) {
    const auto [sets, count, length] = derived.shape;
    REQUIRE(observations.is(sets, count, observations.shape[2]) && out.is(sets, count, length));
    const Index vectors = vectors_for(length);
    Scratch<Precise> factor(count * count);
    Scratch<Complexes> solved(count * vectors);
    Scratch<Complex> row(vectors * LANES);
    for (Index set = 0; set < sets; set++) {
        factorise(observations(set), count, observations.shape[2], loading, factor);
        for (Index i = 0; i < count; i++) {
            Complexes* own = solved + i * vectors;
            memcpy(row, derived(set, i), length * sizeof(Complex));
            for (Index v = 0; v < vectors; v++) own[v] = load(row + v * LANES);
            for (Index j = 0; j < i; j++) {
                const Complex share = {float(-factor[i * count + j].re),
                                       float(-factor[i * count + j].im)};
                for (Index v = 0; v < vectors; v++)
                    add_product(own[v], solved[j * vectors + v], share);
            }
            const float scale = 1 / factor[i * count + i].re;
            for (Index v = 0; v < vectors; v++) store(row + v * LANES, own[v] = own[v] * scale);
            memcpy(out(set, i), row, length * sizeof(Complex));
        }
    }
    return DONE;
}
KERNEL(whiten)

static double log_factorial(Index n) {
    constexpr Index EXACT = 16;  // from here on, Stirling's series is right to 1e-11
    if (n < EXACT) return n < 2 ? 0 : log(double(n)) + log_factorial(n - 1);
    const double x = n, xx = x * x;
    return x * log(x) - x + log(2 * M_PI * x) / 2 + (1 - (1 - 2 / (7 * xx)) / (30 * xx)) / (12 * x);
}

// The sum of terms 0 to count - 1, outwards from the largest, so that none overflows.
// `ratio(j)` is term j over term j - 1.
template <class LogTerm, class Ratio>
static double sum_terms(Index count, double mode, LogTerm log_term, Ratio ratio) {
    constexpr double NEGLIGIBLE = 1e-17;
    const Index top = smaller(mode, count - 1.0);
    double sum = 1, term = 1;
    for (Index j = top + 1; j < count && term > NEGLIGIBLE; j++) sum += term *= ratio(j);
    term = 1;
    for (Index j = top; j > 0 && term > NEGLIGIBLE; j--) sum += term /= ratio(j);
    return smaller(sum * exp(log_term(top)), 1.0);
}

// That Beta(count, elements - count) exceeds a share: that under `count` of elements - 1 trials
// succeed.
static double beta_tail(double share, Index count, Index elements) {
    const Index trials = elements - 1;
    if (isnan(share)) return share;
    if (share <= 0 || count > trials) return 1;
    if (share >= 1) return 0;
    auto log_term = [&](Index j) {
        const double ways = log_factorial(trials) - log_factorial(j) - log_factorial(trials - j);
        return ways + j * log(share) + (trials - j) * log1p(-share);
    };
    return sum_terms(count, elements * share, log_term,
                     [&](Index j) { return (elements - j) * share / (j * (1 - share)); });
}

// That a sum of `count` unit exponentials exceeds a level: that a Poisson count stays under
// `count`.
static double gamma_tail(double level, Index count) {
    if (isnan(level)) return level;
    if (level <= 0 || isinf(level)) return level <= 0;
    auto log_term = [&](Index j) { return j * log(level) - level - log_factorial(j); };
    return sum_terms(count, level, log_term, [&](Index j) { return level / j; });
}

// With no `elements`, the gamma distribution's; otherwise the beta's.
static double tail(double value, Index count, Index elements) {
    return elements ? beta_tail(value, count, elements) : gamma_tail(value, count);
}

// `counts` has one item, or one for each value.
static Fault tails(Array<const double> values, Array<const Index> counts, Index elements,
                   Array<double> out) {
    REQUIRE(out.is(values.size()) && (counts.is(1) || counts.is(values.size())));
    for (Index at = 0; at < out.size(); at++)
        out[at] = tail(values[at], larger<Index>(counts[counts.is(1) ? 0 : at], 1), elements);
    return DONE;
}
KERNEL(tails)

// The value that is exceeded with a probability, by bisection.
static Fault threshold(double probability, Index count, Index elements, Array<double> out) {
    REQUIRE(out.is(1) && count > 0 && probability > 0);
    double low = 0, high = 1;
    while (!elements && tail(high, count, elements) > probability) high *= 2;
    for (int step = 0; step < 52; step++) {
        out[0] = (low + high) / 2;
        (tail(out[0], count, elements) > probability ? low : high) = out[0];
    }
    return DONE;
}
KERNEL(threshold)
