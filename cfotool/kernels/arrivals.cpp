// Where each SSB arrived and how clearly, from its symbols after the PSS. See `nr.demodulate`.
#include "ssb.h"

constexpr Index AFTER_PSS = SYMBOLS - 1;
constexpr Index OVERSAMPLING = 2;        // delays in a sample
constexpr Index PATH_STEPS = 3;          // of those, within which a peak is still the same path's
constexpr float OTHER_PATH_RATIO = 2.0;  // hysteresis, or an SSB would hop between two equal paths
constexpr float SURE_SHARE = 0.6;  // of an SSB's energy on one path; with a wrong PBCH, under half

// The fractional index of the maximum, by a parabola through three amplitudes.
static double peak_position(const float* powers, Index count) {
    const Index at = 1 + argmax(powers + 1, count - 2);
    const float before = sqrtf(powers[at - 1]), top = sqrtf(powers[at]),
                after = sqrtf(powers[at + 1]);
    return at + double(clip((after - before) / (2 * larger(2 * top - before - after, 1e-30f)),
                            -1.0f, 1.0f));
}

static Fault peak_positions(Array<const float, 2> profiles, Array<double> out) {
    REQUIRE(profiles.shape[1] >= 3 && out.is(profiles.shape[0]));
    for (Index row = 0; row < out.size(); row++)
        out[row] = peak_position(profiles(row), profiles.shape[1]);
    return DONE;
}
KERNEL(peak_positions)

// See `nr.arrivals.Arrival`.
struct Arrival {
    Array<Complex, 3> correlations;  // (SSBs, antennas, delays)
    Array<float, 2> powers;          // (SSBs, antennas)
    Array<float, 3> profiles;        // (beams, bursts, delays)
    Array<double> delays;            // (beams)
    Array<Index> peaks;              // (SSBs)
    Array<bool> on_other_path;       // (SSBs)
    Array<double> ssb_delays;        // (SSBs)
    Array<float> scores;             // (SSBs)
    Array<Complex, 2> gains;         // (SSBs, antennas)
    Array<bool> pbch_differs;        // (bursts)
    FIELDS(correlations, powers, profiles, delays, peaks, on_other_path, ssb_delays, scores, gains,
           pbch_differs)

    bool is_valid(Index antennas) const {
        const auto [beams, bursts, count] = profiles.shape;
        const Index ssbs = beams * bursts;
        return ssbs && count > 2 * PATH_STEPS && count <= OVERSAMPLING * FFT_SIZE &&
               delays.is(beams) && correlations.is(ssbs, antennas, count) &&
               powers.is(ssbs, antennas) && peaks.is(ssbs) && on_other_path.is(ssbs) &&
               ssb_delays.is(ssbs) && scores.is(ssbs) && gains.is(ssbs, antennas) &&
               pbch_differs.is(bursts);
    }
};

struct Analysis {
    Fft fft;  // of OVERSAMPLING * FFT_SIZE
    Array<const Complex, 4>
        products;  // (SSBs, antennas, symbols, FFT_SIZE), with or without the PSS
    Array<const Complex, 2> steering;  // (delays, FFT_SIZE); the first delay is `earliest`
    Array<const float, 2> pbch;  // (AFTER_PSS, FFT_SIZE): 1 on its elements; absent if unknown
    double earliest;
    Index known, pilots;  // elements
    float clear_score;
    FIELDS(fft, products, steering, pbch, earliest, known, pilots, clear_score)

    Index antennas() const { return products.shape[1]; }
    const Complex* after_pss(Index ssb, Index antenna) const {
        return products(ssb, antenna, products.shape[2] - AFTER_PSS);
    }

    // One SSB's correlations at every delay, its powers, and its profile.
    void correlate(Index ssb, const Symbol& to_earliest, const Arrival& out) const {
        const Index count = steering.shape[0];
        float* profile = out.profiles.data + ssb * count;
        memset(profile, 0, count * sizeof(float));
        for (Index antenna = 0; antenna < antennas(); antenna++) {
            Complexes padded[OVERSAMPLING * VECTORS], spare[OVERSAMPLING * VECTORS];
            memset(padded + VECTORS / 2, 0, (OVERSAMPLING - 1) * sizeof(Symbol));
            Floats squares = {};
            const Complex* elements = after_pss(ssb, antenna);
            for (Index v = 0; v < VECTORS; v++) {
                Complexes sum = {};
                UNROLLED_FOR (Index symbol = 0; symbol < AFTER_PSS; symbol++) {
                    const Complexes x = load(elements + symbol * FFT_SIZE + v * LANES);
                    sum += x, squares += power(x);
                    prefetch(elements + (products.shape[2] + symbol) * FFT_SIZE + v * LANES);
                }
                padded[(v - VECTORS / 2) & (OVERSAMPLING * VECTORS - 1)] = sum * to_earliest[v];
            }
            const float level = *out.powers(ssb, antenna) = total(squares) / known + 1e-30f;
            const float scale = 1 / (level * known * antennas());
            const Complexes* delayed = fft.inverse(padded, spare);
            Complex* row = out.correlations(ssb, antenna);
            Index at = 0;
            for (; at + LANES <= count; at += LANES) {
                store(row + at, delayed[at / LANES]);
                store(profile + at, load(profile + at) + power(delayed[at / LANES]) * scale);
            }
            for (; at < count; at++) profile[at] += power(row[at] = element(delayed, at)) * scale;
        }
    }

    // A beam's strongest path, and each of its SSBs' own.
    void find_paths(Index beam, const Arrival& out) const {
        const auto [beams, bursts, count] = out.profiles.shape;
        float summed[OVERSAMPLING * FFT_SIZE] = {};
        for (Index burst = 0; burst < bursts; burst++)
            for (Index at = 0; at < count; at++) summed[at] += *out.profiles(beam, burst, at);
        const double position = peak_position(summed, count);
        const Index usual = lrint(position);
        out.delays[beam] = earliest + position / OVERSAMPLING;
        for (Index burst = 0, ssb = beam * bursts; burst < bursts; burst++, ssb++) {
            const float* profile = out.profiles(beam, burst);
            const Index best = argmax(profile, count);
            out.on_other_path[ssb] =
                profile[best] > OTHER_PATH_RATIO * profile[usual] + clear_score;
            const Index peak = out.peaks[ssb] = out.on_other_path[ssb] ? best : usual;
            const Index first = clip(peak, PATH_STEPS, count - 1 - PATH_STEPS) - PATH_STEPS;
            out.ssb_delays[ssb] =
                earliest +
                (first + peak_position(profile + first, 2 * PATH_STEPS + 1)) / OVERSAMPLING;
            out.scores[ssb] = profile[peak];
            for (Index antenna = 0; antenna < antennas(); antenna++)
                *out.gains(ssb, antenna) = *out.correlations(ssb, antenna, peak) * (1.0f / known);
        }
    }

    // Whether an SSB's pilots are clear and its PBCH is not the expected one.
    bool differs(Index ssb, const Arrival& out) const {
        if (!pbch || out.scores[ssb] > SURE_SHARE * known) return false;
        float strength = 0, agreement = 0;
        for (Index antenna = 0; antenna < antennas(); antenna++) {
            const Complex *elements = after_pss(ssb, antenna), *on_path = steering(out.peaks[ssb]);
            Complexes sums = {};
            for (Index at = 0; at < AFTER_PSS * FFT_SIZE; at += LANES)
                sums += load(elements + at) * load(on_path + at % FFT_SIZE) * load(pbch.data + at);
            const Complex data = total(sums), rest = *out.gains(ssb, antenna) * float(known) - data;
            strength += power(rest) / *out.powers(ssb, antenna);
            agreement += (data * conj(rest)).re / *out.powers(ssb, antenna);
        }
        // A wrong codeword agrees in about half its bits, so a correlation of 0.5 lies between.
        return strength > 2 * clear_score * pilots &&
               agreement < 0.5f * strength * (known - pilots) / pilots;
    }
};

static Fault find_arrivals(Analysis analysis, Arrival out) {
    const auto [beams, bursts, count] = out.profiles.shape;
    const auto [ssbs, antennas, symbols, size] = analysis.products.shape;
    REQUIRE(analysis.fft.is_valid() && analysis.fft.size() == OVERSAMPLING * FFT_SIZE &&
            out.is_valid(antennas));
    REQUIRE(ssbs == beams * bursts && symbols >= AFTER_PSS && size == FFT_SIZE);
    REQUIRE(analysis.steering.is(count, FFT_SIZE) &&
            (!analysis.pbch || analysis.pbch.is(AFTER_PSS, FFT_SIZE)));
    Symbol to_earliest;
    to_earliest.load_from(analysis.steering(0));
    for (Index beam = 0; beam < beams; beam++) {
        for (Index burst = 0; burst < bursts; burst++)
            analysis.correlate(beam * bursts + burst, to_earliest, out);
        analysis.find_paths(beam, out);
    }
    for (Index burst = 0; burst < bursts; burst++) {
        Index best = burst;  // all beams carry the same codeword
        for (Index ssb = burst; ssb < ssbs; ssb += bursts)
            if (out.scores[ssb] > out.scores[best]) best = ssb;
        out.pbch_differs[burst] = analysis.differs(best, out);
    }
    return DONE;
}
KERNEL(find_arrivals)
