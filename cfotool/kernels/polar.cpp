// Successive cancellation with a list, for the polar code of `nr.standard.polar`.
#include "arguments.h"

constexpr Index CODE_BITS = 512, MOST_PATHS = 8;

// The paths that survive, best first.
struct Survivors {
    Index count;
    double penalties[MOST_PATHS];
    Index parents[MOST_PATHS];  // among those that there were before
};

struct Decoder {
    Index paths;

    // A subcode that is all frozen, or the repetition of one bit.
    Survivors repetition(const double* soft, Index size, bool carries, const Survivors& before,
                         double* signs) const {
        Survivors after = {};
        double chosen[MOST_PATHS];
        for (double sign = 1; sign >= (carries ? -1 : 1); sign -= 2)
            for (Index path = 0; path < before.count; path++) {
                double penalty = before.penalties[path];
                for (Index i = 0; i < size; i++)
                    penalty -= smaller(sign * soft[path * size + i], 0.0);
                Index place = after.count;
                while (place && penalty < after.penalties[place - 1]) place--;
                if (place == paths) continue;
                after.count = smaller(after.count + 1, paths);
                for (Index at = after.count - 1; at > place; at--) {
                    after.penalties[at] = after.penalties[at - 1];
                    after.parents[at] = after.parents[at - 1];
                    chosen[at] = chosen[at - 1];
                }
                after.penalties[place] = penalty, after.parents[place] = path, chosen[place] = sign;
            }
        for (Index at = 0; at < after.count * size; at++) signs[at] = chosen[at / size];
        return after;
    }

    // Decodes a subcode for each path, from `soft` (paths, size). `signs` gets the survivors' code.
    // `room` is the working memory, three times the size of those.
    Survivors descend(const double* soft, Index size, const bool* carries, const Survivors& before,
                      double* signs, double* room) const {
        if (!memchr(carries, true, size - 1))
            return repetition(soft, size, carries[size - 1], before, signs);
        const Index half = size / 2;
        double *merged = room, *left = merged + paths * half, *right = left + paths * half;
        room = right + paths * half;
        for (Index path = 0; path < before.count; path++)
            for (Index i = 0; i < half; i++) {
                const double upper = soft[path * size + i], lower = soft[path * size + half + i];
                merged[path * half + i] =
                    copysign(smaller(fabs(upper), fabs(lower)), upper * lower);
            }
        const Survivors middle = descend(merged, half, carries, before, left, room);
        for (Index path = 0; path < middle.count; path++) {
            const double* own = soft + middle.parents[path] * size;
            for (Index i = 0; i < half; i++)
                merged[path * half + i] = own[half + i] + left[path * half + i] * own[i];
        }
        Survivors after = descend(merged, half, carries + half, middle, right, room);
        for (Index path = 0; path < after.count; path++) {
            for (Index i = 0; i < half; i++) {
                signs[path * size + i] =
                    left[after.parents[path] * half + i] * right[path * half + i];
                signs[path * size + half + i] = right[path * half + i];
            }
            after.parents[path] = middle.parents[after.parents[path]];
        }
        return after;
    }
};

// `carries` says which positions are not frozen. `signs` (paths, CODE_BITS) gets the likeliest
// codewords, best first.
static Fault decode_polar(Array<const double> soft, Array<const bool> carries,
                          Array<double, 2> signs) {
    const Index paths = signs.shape[0];
    REQUIRE(soft.is(CODE_BITS) && carries.is(CODE_BITS) && signs.is(paths, CODE_BITS));
    REQUIRE(0 < paths && paths <= MOST_PATHS);
    Scratch<double> room(3 * paths * CODE_BITS);
    const Survivors found =
        Decoder{paths}.descend(soft.data, CODE_BITS, carries.data, {1, {}, {}}, signs.data, room);
    REQUIRE(found.count == paths);
    return DONE;
}
KERNEL(decode_polar)
