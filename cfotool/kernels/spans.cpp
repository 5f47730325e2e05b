// What is done to the spans of a residual, whatever signal they hold.
#include "spans.h"

// Takes `signal` (spans, antennas, length) away in place of `before`. Either may be absent.
// `changes` (spans, antennas) gets the energy of the difference.
static Fault subtract(Spans left, Array<const Complex, 3> signal, Array<const Complex, 3> before,
                      Array<float> changes) {
    const Index length = (signal ? signal : before).shape[2];
    REQUIRE(left.hold(length) && changes.is(left.count() * left.antennas()));
    REQUIRE(!signal || signal.is(left.count(), left.antennas(), length));
    REQUIRE(!before || before.is(left.count(), left.antennas(), length));
    Scratch<Complex> nothing(signal && before ? 0 : length);
    for (Index span = 0; span < left.count(); span++)
        for (Index antenna = 0; antenna < left.antennas(); antenna++) {
            IN_ANY_ORDER
            const float* now = (const float*)(signal ? signal(span, antenna) : nothing);
            const float* then = (const float*)(before ? before(span, antenna) : nothing);
            float* __restrict parts = (float*)left(span, antenna);
            float sum = 0;
            for (Index i = 0; i < 2 * length; i++) {
                const float change = now[i] - then[i];
                parts[i] -= change;
                sum += change * change;
            }
            changes[span * left.antennas() + antenna] = sum;
        }
    return DONE;
}
KERNEL(subtract)

// Sets `wanted` on the tiles of `hop` samples that spans need and that are not yet `filled`.
static Fault missing_tiles(Array<const Index> starts, Index origin, Index length, Index hop,
                           Array<const bool> filled, Array<bool> wanted) {
    REQUIRE(wanted.is(filled.size()) && hop > 0 && length > 0);
    REQUIRE(starts.lies_within(origin, origin + filled.size() * hop - length));
    for (Index span = 0; span < starts.size(); span++)
        for (Index first = starts[span] - origin, tile = first / hop; tile * hop < first + length;
             tile++)
            wanted[tile] = !filled[tile];
    return DONE;
}
KERNEL(missing_tiles)

// Fits orthonormal tones (rank, size) to some of the tiles (antennas, tiles, size), and takes them
// from those and from `also`.
static Fault remove_tones(Array<const Complex, 2> tones, Array<const Index> which,
                          Array<Complex, 3> tiles, Array<Complex, 3> also) {
    const Index rank = tones.shape[0], size = tones.shape[1], whole = size / LANES * LANES;
    REQUIRE(tiles.shape[2] == size && which.lies_within(0, tiles.shape[1] - 1));
    REQUIRE(!also || also.is(tiles.shape[0], tiles.shape[1], size));
    Scratch<Complex> amplitudes(rank);
    for (Index antenna = 0; antenna < tiles.shape[0]; antenna++)
        for (Index each = 0; each < which.size(); each++) {
            Complex* tile = tiles(antenna, which[each]);
            Complex* other = also ? also(antenna, which[each]) : nullptr;
            for (Index r = 0; r < rank; r++) amplitudes[r] = correlation(tile, tones(r), size);
            for (Index i = 0; i < whole; i += LANES) {
                Complexes fitted = {};
                for (Index r = 0; r < rank; r++)
                    add_product(fitted, load(tones(r, i)), amplitudes[r]);
                store(tile + i, load(tile + i) - fitted);
                if (other) store(other + i, load(other + i) - fitted);
            }
            for (Index i = whole; i < size; i++) {
                Complex fitted = {};
                for (Index r = 0; r < rank; r++) add_product(fitted, *tones(r, i), amplitudes[r]);
                tile[i] = tile[i] - fitted;
                if (other) other[i] = other[i] - fitted;
            }
        }
    return DONE;
}
KERNEL(remove_tones)

// The median, to 0.2%, of values that are not negative. Their bits are in the same order as they
// are, so it is found bit by bit, by counts that need no branch. Infinities fill their last vector.
static float median(const float* values, Index count) {
    int32_t found = 0;
    for (int32_t bit = 1 << 30; bit >= 1 << 14; bit >>= 1) {
        const float trial = __builtin_bit_cast(float, found | bit);
        Integers below = {};  // a true comparison is -1
        for (Index i = 0; i < count; i += LANES) below -= load(values + i) < trial;
        found |= __builtin_reduce_add(below) <= count / 2 ? bit : 0;
    }
    return __builtin_bit_cast(float, found);
}

// See `dsp.weights.position_weights`.
static Fault position_weights(Spans left, float sigmas, Array<float, 2> weights) {
    constexpr Index SMOOTHING = 3;  // samples; an edge without echoes is about this wide
    const Index length = weights.shape[1], rows = left.repeats() * left.antennas();
    REQUIRE(length >= SMOOTHING && left.hold(length) && weights.is(left.groups(), length));
    const Index count = (length - 1) / (2 * SMOOTHING) + 1, padded = vectors_for(count) * LANES;
    Scratch<float> row_powers(length), powers(length + 2), some(padded);
    for (Index i = count; i < padded; i++) some[i] = INFINITY;
    for (Index group = 0; group < left.groups(); group++) {
        IN_ANY_ORDER
        memset(powers, 0, (length + 2) * sizeof(float));
        for (Index row = 0; row < rows; row++) {
            const Complex* samples =
                left(group * left.repeats() + row / left.antennas(), row % left.antennas());
            // Each repeat counts alike, or one that traffic has hit would set the weights of all.
            const float share = 1 / (find_powers(samples, length, row_powers) + 1e-30f);
            for (Index i = 0; i < length; i++) powers[i + 1] += share * row_powers[i];
        }
        float* out = weights(group);
        powers[0] = powers[1], powers[length + 1] = powers[length];
        for (Index i = 0; i < length; i++) out[i] = powers[i] + powers[i + 1] + powers[i + 2];
        for (Index i = 0; i < count; i++) some[i] = out[2 * SMOOTHING * i];
        const float usual = median(some, count) * (1 + sigmas / sqrtf(SMOOTHING * rows)) + 1e-30f;
        float sum = 0;
        for (Index i = 0; i < length; i++) sum += out[i] = usual / larger(out[i], usual);
        const float scale = length / sum;
        for (Index i = 0; i < length; i++) out[i] *= scale;
    }
    return DONE;
}
KERNEL(position_weights)
