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

// See `nr.arrivals.BeamArrival`.
struct BeamArrival {
    Array<float, 2> profiles;
    Array<double> delays, levels, best_scores, total_scores, middles;
    Array<bool> keeps_path;
    FIELDS(profiles, delays, levels, best_scores, total_scores, middles, keeps_path)

    bool is(Index beams, Index count) const {
        return profiles.is(beams, count) && delays.is(beams) && levels.is(beams) &&
               best_scores.is(beams) && total_scores.is(beams) && middles.is(beams) &&
               keeps_path.is(beams);
    }
};

// See `nr.arrivals.Arrival`. The SSBs are (beams, bursts).
struct Arrival {
    BeamArrival beams;
    Array<Complex, 3> correlations;  // (SSBs, antennas, delays)
    Array<float, 2> powers;          // (SSBs, antennas)
    Array<Complex, 2> gains;         // (SSBs, antennas)
    Array<double> path_delays, ssb_delays;
    Array<float> scores;
    Array<bool> on_other_path, heard;
    Array<bool> pbch_differs;  // (bursts)
    FIELDS(beams, correlations, powers, gains, path_delays, ssb_delays, scores, on_other_path,
           heard, pbch_differs)

    bool is(Index ssbs, Index antennas, Index count) const {
        return correlations.is(ssbs, antennas, count) && powers.is(ssbs, antennas) &&
               gains.is(ssbs, antennas) && path_delays.is(ssbs) && ssb_delays.is(ssbs) &&
               scores.is(ssbs) && on_other_path.is(ssbs) && heard.is(ssbs);
    }
};

struct Analysis {
    Fft fft;  // of OVERSAMPLING * FFT_SIZE
    // (SSBs, antennas, symbols, FFT_SIZE), with or without the PSS.
    Array<const Complex, 4> products;
    Array<const double, 2> exact;  // (beams, bursts): where each SSB was expected
    Array<const float, 2> pbch;    // (AFTER_PSS, FFT_SIZE): 1 on its elements; absent if unknown
    double earliest;               // of the delays
    Index count;                   // of the delays
    Index known, pilots;           // elements
    float clear_score;
    FIELDS(fft, products, exact, pbch, earliest, count, known, pilots, clear_score)

    Index antennas() const { return products.shape[1]; }
    double delay_at(double position) const { return earliest + position / OVERSAMPLING; }
    const Complex* after_pss(Index ssb, Index antenna) const {
        return products(ssb, antenna, products.shape[2] - AFTER_PSS);
    }

    // One SSB's correlations at every delay, its powers, and its profile.
    void correlate(Index ssb, const Symbol& to_earliest, float* profile, const Arrival& out) const {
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

    // A beam's strongest path, and each of its SSBs' own, from their profiles (bursts, delays).
    void find_paths(Index beam, const float* profiles, const Arrival& out) const {
        const Index bursts = exact.shape[1];
        float* __restrict mean = out.beams.profiles(beam);
        memset(mean, 0, count * sizeof(float));
        for (Index burst = 0; burst < bursts; burst++)
            for (Index at = 0; at < count; at++)
                mean[at] += profiles[burst * count + at] * (1.0f / bursts);
        const double position = peak_position(mean, count);
        const Index usual = lrint(position);
        out.beams.delays[beam] = delay_at(position);
        for (Index burst = 0, ssb = beam * bursts; burst < bursts; burst++, ssb++) {
            const float* profile = profiles + burst * count;
            const Index best = argmax(profile, count);
            out.on_other_path[ssb] =
                profile[best] > OTHER_PATH_RATIO * profile[usual] + clear_score;
            const Index peak = out.on_other_path[ssb] ? best : usual;
            const Index first = clip(peak, PATH_STEPS, count - 1 - PATH_STEPS) - PATH_STEPS;
            out.path_delays[ssb] = delay_at(peak);
            out.ssb_delays[ssb] =
                delay_at(first + peak_position(profile + first, 2 * PATH_STEPS + 1));
            out.scores[ssb] = profile[peak];
            for (Index antenna = 0; antenna < antennas(); antenna++)
                *out.gains(ssb, antenna) = *out.correlations(ssb, antenna, peak) * (1.0f / known);
        }
    }

    // What a beam's SSBs come to together.
    void sum_up(Index beam, const Arrival& out) const {
        const Index bursts = exact.shape[1], first = beam * bursts;
        double total = 0, moment = 0;
        for (Index ssb = first; ssb < first + bursts; ssb++)
            total += out.scores[ssb], moment += out.scores[ssb] * exact[ssb];
        out.beams.levels[beam] =
            energy(out.gains(first), bursts * antennas()) / (bursts * antennas());
        out.beams.best_scores[beam] = out.scores[first + argmax(out.scores(first), bursts)];
        out.beams.total_scores[beam] = total;
        out.beams.middles[beam] = total > 0 ? moment / total : exact[first];
        out.beams.keeps_path[beam] = !memchr(out.on_other_path(first), true, bursts);
    }

    // Whether an SSB's pilots are clear and its PBCH is not the expected one.
    bool differs(Index ssb, const Arrival& out) const {
        if (!pbch || out.scores[ssb] > SURE_SHARE * known) return false;
        Symbol on_path;
        on_path.set_ramp(-out.path_delays[ssb]);
        float strength = 0, agreement = 0;
        for (Index antenna = 0; antenna < antennas(); antenna++) {
            const Complex* elements = after_pss(ssb, antenna);
            Complexes sums = {};
            for (Index at = 0; at < AFTER_PSS * FFT_SIZE; at += LANES)
                sums += load(elements + at) * on_path[at % FFT_SIZE / LANES] * load(pbch.data + at);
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
    const auto [beams, bursts] = analysis.exact.shape;
    const auto [ssbs, antennas, symbols, size] = analysis.products.shape;
    const Index count = analysis.count;
    REQUIRE(analysis.fft.is_valid() && analysis.fft.size() == OVERSAMPLING * FFT_SIZE);
    REQUIRE(ssbs && ssbs == beams * bursts && symbols >= AFTER_PSS && size == FFT_SIZE);
    REQUIRE(2 * PATH_STEPS < count && count <= analysis.fft.size());
    REQUIRE(!analysis.pbch || analysis.pbch.is(AFTER_PSS, FFT_SIZE));
    REQUIRE(out.is(ssbs, antennas, count) && out.beams.is(beams, count) &&
            out.pbch_differs.is(bursts));
    Symbol to_earliest;
    to_earliest.set_ramp(-analysis.earliest);
    Scratch<float> profiles(bursts * count);
    for (Index beam = 0; beam < beams; beam++) {
        for (Index burst = 0; burst < bursts; burst++)
            analysis.correlate(beam * bursts + burst, to_earliest, profiles + burst * count, out);
        analysis.find_paths(beam, profiles, out);
        analysis.sum_up(beam, out);
    }
    for (Index burst = 0; burst < bursts; burst++) {
        Index best = burst;  // all beams carry the same codeword
        for (Index ssb = burst; ssb < ssbs; ssb += bursts)
            if (out.scores[ssb] > out.scores[best]) best = ssb;
        out.pbch_differs[burst] = analysis.differs(best, out);
        for (Index ssb = burst; ssb < ssbs; ssb += bursts)
            out.heard[ssb] = out.scores[ssb] > 0 && !out.pbch_differs[burst];
    }
    return DONE;
}
KERNEL(find_arrivals)
