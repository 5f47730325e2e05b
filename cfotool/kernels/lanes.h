// Complex numbers, one at a time or as many as one instruction holds.
#pragma once

#include <math.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#if defined(__AVX512F__)
constexpr int LANES = 16;
#define EACH_LANE(f)                                                                               \
    f(0), f(1), f(2), f(3), f(4), f(5), f(6), f(7), f(8), f(9), f(10), f(11), f(12), f(13), f(14), \
        f(15)
#elif defined(__AVX__)
constexpr int LANES = 8;
#define EACH_LANE(f) f(0), f(1), f(2), f(3), f(4), f(5), f(6), f(7)
#else
constexpr int LANES = 4;
#define EACH_LANE(f) f(0), f(1), f(2), f(3)
#endif

#define INLINE static inline __attribute__((always_inline))
#define UNROLLED_FOR _Pragma("clang loop unroll(full)") for
#define IN_ANY_ORDER \
    _Pragma("clang fp reassociate(on)")  // lets the compiler spread a sum over lanes

using Index = int64_t;
using Floats = float __attribute__((vector_size(4 * LANES)));
using Integers = int32_t __attribute__((vector_size(4 * LANES)));

template <class T>
struct ComplexOf {
    T re, im;
};
using Complex = ComplexOf<float>;     // numpy's complex64
using Complexes = ComplexOf<Floats>;  // LANES of them, with the real parts together

template <class T>
INLINE ComplexOf<T> operator+(ComplexOf<T> a, ComplexOf<T> b) {
    return {a.re + b.re, a.im + b.im};
}
template <class T>
INLINE ComplexOf<T> operator-(ComplexOf<T> a, ComplexOf<T> b) {
    return {a.re - b.re, a.im - b.im};
}
template <class T>
INLINE void operator+=(ComplexOf<T>& a, ComplexOf<T> b) {
    a = a + b;
}
template <class T, class U>
INLINE ComplexOf<T> operator*(ComplexOf<T> a, ComplexOf<U> b) {
    return {a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re};
}
template <class T, class Real>
INLINE ComplexOf<T> operator*(ComplexOf<T> a, Real b) {
    return {a.re * b, a.im * b};
}
template <class T>
INLINE ComplexOf<T> conj(ComplexOf<T> a) {
    return {a.re, -a.im};
}
template <class T>
INLINE T power(ComplexOf<T> a) {
    return a.re * a.re + a.im * a.im;
}

// sum += a * b, in an order that makes four fused multiply-adds.
template <class T, class U>
INLINE void add_product(ComplexOf<T>& sum, ComplexOf<T> a, ComplexOf<U> b) {
    sum = {sum.re + a.re * b.re - a.im * b.im, sum.im + a.re * b.im + a.im * b.re};
}

template <class T>
INLINE T larger(T a, T b) {
    return a > b ? a : b;
}
template <class T>
INLINE T smaller(T a, T b) {
    return a < b ? a : b;
}
template <class T>
INLINE T clip(T value, T low, T high) {
    return smaller(larger(value, low), high);
}

INLINE Index vectors_for(Index count) { return (count + LANES - 1) / LANES; }

INLINE float total(Floats a) {
    IN_ANY_ORDER
    float sum = 0;
    UNROLLED_FOR (int lane = 0; lane < LANES; lane++) sum += a[lane];
    return sum;
}
INLINE float highest(Floats a) { return __builtin_reduce_max(a); }
INLINE Complex total(Complexes a) { return {total(a.re), total(a.im)}; }

// Shuffles of two vectors. Their lanes are numbered through both.
namespace lane {
constexpr int even(int i) { return 2 * i; }
constexpr int odd(int i) { return 2 * i + 1; }
template <int HALF, int ITEMS, int WIDTH>
constexpr int zipped(int i) {
    const int group = i / (ITEMS * WIDTH), item = i / WIDTH % ITEMS;
    return item % 2 * LANES + (group * ITEMS + HALF * ITEMS / 2 + item / 2) * WIDTH + i % WIDTH;
}
}  // namespace lane

// Items of WIDTH lanes from a and b in turn: the first or the second half of each group of ITEMS.
template <int HALF, int ITEMS = LANES, int WIDTH = 1>
INLINE Floats zip(Floats a, Floats b) {
    return __builtin_shufflevector(a, b, EACH_LANE((lane::zipped<HALF, ITEMS, WIDTH>)));
}
INLINE Complexes unzip(Floats a, Floats b) {
    return {__builtin_shufflevector(a, b, EACH_LANE(lane::even)),
            __builtin_shufflevector(a, b, EACH_LANE(lane::odd))};
}

// The totals of LANES vectors, one in each lane. The vectors are overwritten.
INLINE Floats totals(Floats* vectors) {
    UNROLLED_FOR (int count = LANES / 2; count; count /= 2)
        UNROLLED_FOR (int i = 0; i < LANES / 2; i++)
            if (i < count) {
                const Complexes halves = unzip(vectors[2 * i], vectors[2 * i + 1]);
                vectors[i] = halves.re + halves.im;
            }
    return vectors[0];
}

// LANES neighbours of an array, at any alignment.
INLINE Floats load(const float* from) {
    Floats values;
    memcpy(&values, from, sizeof values);
    return values;
}
INLINE Floats load(const int8_t* from) {
    int8_t __attribute__((vector_size(LANES))) values;
    memcpy(&values, from, sizeof values);
    return __builtin_convertvector(values, Floats);
}
INLINE Complexes load(const Complex* from) {
    return unzip(load(&from->re), load(&from->re + LANES));
}
INLINE void store(float* to, Floats values) { memcpy(to, &values, sizeof values); }
INLINE void store(Complex* to, Complexes values) {
    store(&to->re, zip<0>(values.re, values.im));
    store(&to->re + LANES, zip<1>(values.re, values.im));
}

// Asks for LANES numbers some time before they are needed. Any address is harmless.
INLINE void prefetch(const Complex* from) {
    UNROLLED_FOR (size_t byte = 0; byte < LANES * sizeof(Complex); byte += 64)
        __builtin_prefetch((const char*)from + byte, 0, 2);
}

// One number among vectors.
INLINE Complex element(const Complexes* row, Index at) {
    return {row[at / LANES].re[at % LANES], row[at / LANES].im[at % LANES]};
}
INLINE void set_element(Complexes* row, Index at, Complex value) {
    row[at / LANES].re[at % LANES] = value.re;
    row[at / LANES].im[at % LANES] = value.im;
}

INLINE float energy(const Complex* values, Index count) {
    const float* parts = &values->re;
    Floats even = {}, odd = {};
    Index at = 0;
    for (; at + LANES <= count; at += LANES, parts += 2 * LANES) {
        even += load(parts) * load(parts);
        odd += load(parts + LANES) * load(parts + LANES);
    }
    float sum = total(even + odd);
    for (; at < count; at++) sum += power(values[at]);
    return sum;
}

// Each sample's power. Returns their sum.
INLINE float find_powers(const Complex* samples, Index count, float* powers) {
    Floats sums = {};
    Index at = 0;
    for (; at + LANES <= count; at += LANES) {
        const Floats some = power(load(samples + at));
        store(powers + at, some), sums += some;
    }
    for (; at < count; at++) sums[0] += powers[at] = power(samples[at]);
    return total(sums);
}

// The sum of a * conj(b).
INLINE Complex correlation(const Complex* a, const Complex* b, Index count) {
    Complexes sums = {};
    Index at = 0;
    for (; at + LANES <= count; at += LANES) add_product(sums, load(a + at), conj(load(b + at)));
    Complex sum = total(sums);
    for (; at < count; at++) sum += a[at] * conj(b[at]);
    return sum;
}

INLINE Index argmax(const float* values, Index count) {
    float top = values[0];
    Index at = 0;
    if (count >= LANES) {
        Floats tops = load(values + count - LANES);
        for (; at + LANES <= count; at += LANES) tops = larger(tops, load(values + at));
        top = highest(tops);
    } else {
        for (; at < count; at++) top = larger(top, values[at]);
    }
    for (at = 0; at + LANES <= count && !__builtin_reduce_or(load(values + at) == top);)
        at += LANES;
    for (; at < count; at++)
        if (values[at] == top) return at;
    return 0;  // all are NaN
}

// Working memory, zero at first, that lasts to the end of its scope.
template <class T>
class Scratch {
    void* block;
    T* items;

public:
    explicit Scratch(Index count) : block(calloc(count * sizeof(T) + sizeof(Floats), 1)) {
        if (!block) abort();
        items = (T*)((uintptr_t(block) / sizeof(Floats) + 1) * sizeof(Floats));
    }
    Scratch(const Scratch&) = delete;
    ~Scratch() { free(block); }
    operator T*() const { return items; }
};
