// Correlation with all 1008 SSS at many delays (TS 38.211 7.4.2.3).
//
// An SSS is one of 9 shifts of an m-sequence times one of 112 shifts of another. In the order of
// the second's register states, its shifts are rows of a Hadamard matrix. So one fast Hadamard
// transform of 896 additions correlates with all 112. The lanes hold the delays.
#include "arguments.h"

constexpr Index LENGTH = 127, STATES = 128, FIRST_SHIFTS = 9, SECOND_SHIFTS = 112;
constexpr Index PCIS = FIRST_SHIFTS * SECOND_SHIFTS;

// See `nr.standard.sequences.SssFactors`.
struct SssFactors {
    Array<const float, 2> first;  // (shifts, LENGTH)
    Array<const Index> states;    // (LENGTH)
    Array<const Index> rows;      // (SECOND_SHIFTS)
    Array<const Index, 2> pcis;   // (shifts, SECOND_SHIFTS)
    FIELDS(first, states, rows, pcis)

    Index shifts() const { return first.shape[0]; }

    bool is_valid() const {
        return shifts() <= FIRST_SHIFTS && first.is(shifts(), LENGTH) && states.is(LENGTH) &&
               rows.is(SECOND_SHIFTS) && pcis.is(shifts(), SECOND_SHIFTS) &&
               states.lies_within(0, STATES - 1) && rows.lies_within(0, STATES - 1) &&
               pcis.lies_within(0, PCIS - 1);
    }
};

template <int N>
INLINE void hadamard(Floats* x) {
    UNROLLED_FOR (int apart = 1; apart < N; apart *= 2)
        UNROLLED_FOR (int i = 0; i < N; i++)
            if (!(i & apart)) {
                const Floats a = x[i], b = x[i + apart];
                x[i] = a + b, x[i + apart] = a - b;
            }
}

// Adds the square of the Hadamard transform of values * signs to `powers`. All have STATES items.
INLINE void add_squared_transform(const Floats* values, const float* signs, Floats* powers) {
    Floats halfway[STATES];
    for (int first = 0; first < STATES; first += 16) {
        Floats x[16];
        UNROLLED_FOR (int i = 0; i < 16; i++) x[i] = values[first + i] * signs[first + i];
        hadamard<16>(x);
        UNROLLED_FOR (int i = 0; i < 16; i++) halfway[first + i] = x[i];
    }
    for (int first = 0; first < 16; first++) {
        Floats x[8];
        UNROLLED_FOR (int i = 0; i < 8; i++) x[i] = halfway[first + 16 * i];
        hadamard<8>(x);
        UNROLLED_FOR (int i = 0; i < 8; i++) powers[first + 16 * i] += x[i] * x[i];
    }
}

// `observed` is (windows, beams, rows, LENGTH), and `steering` (LENGTH, delays). Powers are summed
// over the rows. `alone` (beams, PCIS) gets each beam's best over the windows and delays, and
// `together` (PCIS) the best of the beams' sum.
static Fault sss_powers(SssFactors sss, Array<const Complex, 4> observed,
                        Array<const Complex, 2> steering, Array<float, 2> alone,
                        Array<float> together) {
    const auto [windows, beams, rows, length] = observed.shape;
    const Index delays = steering.shape[1];
    REQUIRE(sss.is_valid() && length == LENGTH && steering.is(LENGTH, delays) &&
            delays % LANES == 0);
    REQUIRE(alone.is(beams, PCIS) && together.is(PCIS));
    float signs[FIRST_SHIFTS][STATES] = {};
    for (Index shift = 0; shift < sss.shifts(); shift++)
        for (Index n = 0; n < LENGTH; n++) signs[shift][sss.states[n]] = *sss.first(shift, n);
    memset(alone.data, 0, alone.size() * sizeof(float));
    memset(together.data, 0, together.size() * sizeof(float));
    Scratch<Floats> steered(2 * rows * STATES), sums(sss.pcis.size());
    for (Index window = 0; window < windows; window++)
        for (Index delay = 0; delay < delays; delay += LANES) {
            memset(sums, 0, sss.pcis.size() * sizeof(Floats));
            for (Index beam = 0; beam < beams; beam++) {
                for (Index n = 0; n < LENGTH; n++) {
                    const Complexes turns = load(steering(n, delay));
                    for (Index row = 0; row < rows; row++) {
                        const Complexes value = turns * *observed(window, beam, row, n);
                        steered[2 * row * STATES + sss.states[n]] = value.re;
                        steered[(2 * row + 1) * STATES + sss.states[n]] = value.im;
                    }
                }
                for (Index shift = 0; shift < sss.shifts(); shift++) {
                    Floats powers[STATES] = {};
                    for (Index part = 0; part < 2 * rows; part++)
                        add_squared_transform(steered + part * STATES, signs[shift], powers);
                    for (Index second = 0; second < SECOND_SHIFTS; second++) {
                        const Floats own = powers[sss.rows[second]];
                        float* best = alone(beam, *sss.pcis(shift, second));
                        *best = larger(*best, highest(own));
                        sums[shift * SECOND_SHIFTS + second] += own;
                    }
                }
            }
            for (Index each = 0; each < sss.pcis.size(); each++)
                together[sss.pcis[each]] = larger(together[sss.pcis[each]], highest(sums[each]));
        }
    return DONE;
}
KERNEL(sss_powers)
