// The passes that every stored sample takes. See `captures.coding`.
#include "arguments.h"

// The bytes of an array, and numpy's letter and size for its type. They are in the machine's order.
struct Stored {
    Array<const int8_t> bytes;
    Index kind, item_bytes;
    FIELDS(bytes, kind, item_bytes)

    // Calls `work(numbers, count)` with the right type of pointer.
    template <class Work>
    Fault visit(Work work) const {
        const bool has_known_type = as<int8_t>('i', work) || as<int16_t>('i', work) ||
                                    as<int32_t>('i', work) || as<int64_t>('i', work) ||
                                    as<uint8_t>('u', work) || as<uint16_t>('u', work) ||
                                    as<uint32_t>('u', work) || as<uint64_t>('u', work) ||
                                    as<float>('f', work) || as<double>('f', work);
        REQUIRE(has_known_type);
        return DONE;
    }

    template <class T, class Work>
    bool as(char letter, Work work) const {
        if (kind != letter || item_bytes != sizeof(T)) return false;
        work((const T*)bytes.data, bytes.size() / item_bytes);
        return true;
    }
};

// The lowest and the highest. Both are NaN if any number is.
static Fault extremes(Stored stored, Array<double> out) {
    REQUIRE(out.is(2) && stored.bytes.size() >= stored.item_bytes);
    return stored.visit([&]<class T>(const T* numbers, Index count) {
        constexpr Index STEP = sizeof(Floats) / sizeof(T);
        using Some = T __attribute__((vector_size(sizeof(Floats))));
        Some some, lows = Some{} + numbers[0], highs = lows;
        auto has_nan = lows != lows;
        for (Index at = 0; at < count; at += STEP) {
            if (at + STEP <= count)
                memcpy(&some, numbers + at, sizeof some);
            else
                for (Index i = 0; i < STEP; i++) some[i] = numbers[smaller(at + i, count - 1)];
            lows = smaller(lows, some), highs = larger(highs, some), has_nan |= some != some;
        }
        out[0] = __builtin_reduce_or(has_nan) ? NAN : double(__builtin_reduce_min(lows));
        out[1] = __builtin_reduce_or(has_nan) ? NAN : double(__builtin_reduce_max(highs));
    });
}
KERNEL(extremes)

// The longest run of numbers that equal `value`, among every `step`-th from `first` on.
static Fault longest_run(Stored stored, double value, Index first, Index step, Array<Index> out) {
    REQUIRE(out.is(1) && first >= 0 && step > 0);
    return stored.visit([=]<class T>(const T* numbers, Index count) {
        Index run = 0, longest = 0;
        for (Index at = first; at < count; at += step)
            longest = larger(longest, run = numbers[at] == T(value) ? run + 1 : 0);
        out[0] = longest;
    });
}
KERNEL(longest_run)

// out = (stored - zero) * scale
static Fault convert(Stored stored, double zero, float scale, Array<float> out) {
    REQUIRE(out.is(stored.bytes.size() / larger<Index>(stored.item_bytes, 1)));
    return stored.visit([=]<class T>(const T* numbers, Index count) {
        float* __restrict to = out.data;
        for (Index at = 0; at < count; at++)
            to[at] =
                (sizeof(T) < 4 ? float(numbers[at]) - float(zero) : float(numbers[at] - zero)) *
                scale;
    });
}
KERNEL(convert)
