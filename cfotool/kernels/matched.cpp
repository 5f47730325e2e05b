// The scores of `dsp.matched`: one band of a wide spectrum, correlated with a few symbols.
#include "fft_passes.h"

constexpr Index ENERGY_STEP = 8;  // samples; a sixteenth of the shortest symbol
// Of a tile's mean power; under it, a window holds ringing and not signal.
constexpr float QUIET_SHARE = 1e-3;

// LANES bins from `first` on, of a spectrum that wraps around.
INLINE Complexes load_wrapped(const Complex* spectrum, Index size, Index first) {
    if (first + LANES <= size) return load(spectrum + first);
    Complex some[LANES];
    for (int lane = 0; lane < LANES; lane++) some[lane] = spectrum[(first + lane) % size];
    return load(some);
}

// The inverse energy of the symbol that begins at each sample of a hop.
class InverseEnergy {
    Index steps, symbol_steps;
    Scratch<float> running, inverses;

public:
    InverseEnergy(Index size, Index symbol)
        : steps(size / ENERGY_STEP),
          symbol_steps(symbol / ENERGY_STEP),
          running(steps + 1),
          inverses(steps) {}

    // A running sum is slow, so it moves in steps, and each window reaches to the next step.
    // The samples' `parts` of the energy are overwritten.
    void of(Floats* parts, float* out) {
        Index count = steps * ENERGY_STEP / LANES;
        for (Index width = 1; width < ENERGY_STEP; width *= 2) {
            count /= 2;
            for (Index v = 0; v < count; v++) {
                const Complexes halves = unzip(parts[2 * v], parts[2 * v + 1]);
                parts[v] = halves.re + halves.im;
            }
        }
        const float* sums = (const float*)parts;
        float sum = 0;
        for (Index i = 0; i < steps; i++) running[i + 1] = sum += sums[i];
        const float quiet = sum * QUIET_SHARE * symbol_steps / steps + 1e-20f;
        const float excess = (symbol_steps + 1.0f) / symbol_steps;
        for (Index i = 0; i < steps - symbol_steps; i++)
            inverses[i] = excess / larger(running[i + symbol_steps + 1] - running[i], quiet);
        for (Index i = 0; i < steps - symbol_steps; i++)
            UNROLLED_FOR (Index n = 0; n < ENERGY_STEP; n++) out[i * ENERGY_STEP + n] = inverses[i];
    }
};

// `wide` is (periods, tiles, antennas, bins). The band begins at `first_bin` and has the `gains`.
// `filters` (symbols, CFOs, vectors, 2 * LANES) are spectra, laid out as `Complexes`.
// `scores` (symbols, tiles, hop) are the best CFO's, summed over periods and antennas.
static Fault matched_scores(Fft fft, Array<const Complex, 4> wide, Index first_bin,
                            Array<const float> gains, Array<const float, 4> filters,
                            Array<float, 3> scores, Array<float, 3> best_cfos) {
    const auto [periods, tiles, antennas, bins] = wide.shape;
    const Index symbols = filters.shape[0], cfos = filters.shape[1], vectors = fft.vectors();
    const Index hop = scores.shape[2], hop_vectors = hop / LANES;
    REQUIRE(fft.has_whole_squares() && gains.is(fft.size()) &&
            filters.is(symbols, cfos, vectors, 2 * LANES));
    REQUIRE(scores.is(symbols, tiles, hop) && best_cfos.is(symbols, tiles, hop));
    REQUIRE(hop % 16 == 0 && hop < fft.size() && 0 <= first_bin && first_bin < bins &&
            bins >= LANES);
    const FusedFft<true> inverse(fft);
    Scratch<Complexes> band(vectors);
    Scratch<Floats> sums(symbols * cfos * vectors), powers(vectors), scale(vectors);
    InverseEnergy inverse_energy(fft.size(), fft.size() - hop);
    for (Index tile = 0; tile < tiles; tile++) {
        memset(sums, 0, symbols * cfos * vectors * sizeof(Floats));
        for (Index row = 0; row < periods * antennas; row++) {
            const Complex* spectrum = wide(row / antennas, tile, row % antennas);
            for (Index v = 0, bin = first_bin; v < vectors; v++, bin += LANES) {
                if (bin >= bins) bin -= bins;
                band[v] = load_wrapped(spectrum, bins, bin) * load(gains(v * LANES));
            }
            inverse(FromArray{band},
                    [to = &powers[0]](size_t at, Complexes x) { to[at / LANES] = power(x); });
            inverse_energy.of(powers, (float*)&scale[0]);
            for (Index each = 0; each < symbols * cfos; each++) {
                const float* filter = filters(each / cfos, each % cfos);
                auto filtered = [filter, from = &band[0]](Index v) {
                    return from[v] * Complexes{load(filter + 2 * v * LANES),
                                               load(filter + (2 * v + 1) * LANES)};
                };
                inverse(filtered,
                        [sum = sums + each * vectors, by = &scale[0]](size_t at, Complexes x) {
                            sum[at / LANES] += power(x) * by[at / LANES];
                        });
            }
        }
        for (Index symbol = 0; symbol < symbols; symbol++)
            for (Index v = 0; v < hop_vectors; v++) {
                Floats best = {}, best_cfo = {};
                for (Index cfo = 0; cfo < cfos; cfo++) {
                    const Floats sum = sums[(symbol * cfos + cfo) * vectors + v];
                    best_cfo = sum > best ? Floats{} + float(cfo) : best_cfo;
                    best = larger(sum, best);
                }
                store(scores(symbol, tile, v * LANES), best);
                store(best_cfos(symbol, tile, v * LANES), best_cfo);
            }
    }
    return DONE;
}
KERNEL(matched_scores)
