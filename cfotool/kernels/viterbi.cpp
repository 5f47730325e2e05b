// Viterbi's algorithm for the tail-biting code of `lte.standard.convolutional`.
#include "arguments.h"

constexpr Index MEMORY = 6, STATES = 1 << MEMORY, TURNS = 3;

// `gains` (words, bits, 2 * STATES) are those of each branch, which leads from the state
// branch % STATES to branch / 2. `out` (words, bits) gets the likeliest bits.
static Fault decode_tail_biting(Array<const float, 3> gains, Array<bool, 2> out) {
    const auto [words, count] = out.shape;
    REQUIRE(gains.is(words, count, 2 * STATES));
    Scratch<bool> oldest(TURNS * count * STATES);  // the bit that each state's best branch drops
    for (Index word = 0; word < words; word++) {
        float metrics[STATES] = {}, paths[2 * STATES];
        for (Index step = 0; step < TURNS * count; step++) {
            const float* gain = gains(word, step % count);
            for (Index branch = 0; branch < 2 * STATES; branch++)
                paths[branch] = metrics[branch % STATES] + gain[branch];
            for (Index state = 0; state < STATES; state++) {
                oldest[step * STATES + state] = paths[2 * state + 1] > paths[2 * state];
                metrics[state] = larger(paths[2 * state], paths[2 * state + 1]);
            }
        }
        for (Index step = TURNS * count - 1, state = argmax(metrics, STATES); step >= count;
             step--) {
            *out(word, step % count) = state >> (MEMORY - 1);
            state = (2 * state + oldest[step * STATES + state]) % STATES;
        }
    }
    return DONE;
}
KERNEL(decode_tail_biting)
