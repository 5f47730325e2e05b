// How a kernel gets its arguments from Python, by the types in its own signature.
#pragma once

#include "lanes.h"

// A kernel returns the condition that its arguments did not meet, or DONE.
using Fault = const char*;
constexpr Fault DONE = nullptr;
#define REQUIRE(...) \
    if (!(__VA_ARGS__)) return #__VA_ARGS__

// A C-contiguous numpy array. Any further leading axes are merged into the first. None is empty.
template <class T, int AXES = 1>
struct Array {
    T* data;
    Index shape[AXES];

    explicit operator bool() const { return data; }

    Index size() const {
        Index count = 1;
        for (Index each : shape) count *= each;
        return count;
    }

    template <class... Sizes>
    bool is(Sizes... sizes) const {
        static_assert(sizeof...(sizes) == AXES);
        int axis = 0;
        return ((shape[axis++] == Index(sizes)) && ...);
    }

    // The start of the part that some leading indices select.
    template <class... Indices>
    T* operator()(Indices... indices) const {
        const Index given[AXES] = {Index(indices)...};
        Index at = 0;
        UNROLLED_FOR (int axis = 0; axis < AXES; axis++) at = at * shape[axis] + given[axis];
        return data + at;
    }

    T& operator[](Index at) const { return data[at]; }

    bool lies_within(Index low, Index high) const {
        for (Index at = 0; at < size(); at++)
            if (data[at] < low || data[at] > high) return false;
        return true;
    }
};

// The few parts of Python's stable ABI that are needed.
struct Object;
struct Buffer {
    void* data;
    Object* owner;
    intptr_t bytes, item_bytes;
    int is_read_only, axes;
    const char* format;
    intptr_t *shape, *strides, *offsets;
    void* internal;
};
struct Python {
    Object* (*type_of)(Object*);
    unsigned long (*type_flags)(Object*);
    void (*release)(Object*);
    intptr_t (*tuple_size)(Object*);
    Object* (*tuple_item)(Object*, intptr_t);
    double (*as_double)(Object*);
    int (*get_buffer)(Object*, Buffer*, int flags);
    void (*release_buffer)(Buffer*);
    Object* (*pending_error)();
    void* (*release_interpreter)();
    void (*resume_interpreter)(void*);
    Object* none;
};
extern Python python;

// The letters by which a buffer names its type.
template <class T>
constexpr const char* FORMATS = nullptr;
template <>
inline constexpr const char* FORMATS<bool> = "?";
template <>
inline constexpr const char* FORMATS<int8_t> = "b";
template <>
inline constexpr const char* FORMATS<Index> = "lq";
template <>
inline constexpr const char* FORMATS<float> = "f";
template <>
inline constexpr const char* FORMATS<double> = "d";
template <>
inline constexpr const char* FORMATS<Complex> = "Z";

// Hands out a call's arguments in order. A nested tuple gives its items, as the fields of a struct.
class Arguments {
    static constexpr int MOST = 48;
    Object* items[MOST];
    Buffer buffers[MOST];
    int count = 0, taken = 0, held = 0;

    void add(Object* tuple);
    Object* next();
    void* array(const char* formats, size_t item_bytes, bool is_output, int axes, Index* shape);

public:
    Fault fault = DONE;

    explicit Arguments(Object* tuple) { add(tuple); }
    Arguments(const Arguments&) = delete;
    ~Arguments();
    Fault finish();

    void read(double& number);
    void read(float& number) { number = float(read<double>()); }
    void read(Index& number) { number = Index(read<double>()); }
    void read(bool& flag) { flag = read<double>(); }

    template <class T, int AXES>
    void read(Array<T, AXES>& into) {
        into.data =
            (T*)array(FORMATS<__remove_const(T)>, sizeof(T), !__is_const(T), AXES, into.shape);
    }

    template <class Struct>
    void read(Struct& into) {
        into.read_from(*this);
    }

    template <class T>
    T read() {
        T value{};
        read(value);
        return value;
    }

    template <class... T>
    void read_each(T&... fields) {
        (read(fields), ...);
    }
};

// In a struct, names the fields that a NamedTuple fills.
#define FIELDS(...) \
    void read_from(Arguments& arguments) { arguments.read_each(__VA_ARGS__); }

struct Call {
    Fault fault;

    template <class... T>
    Call(Arguments& arguments, Fault (*function)(T...), T... values) : fault(arguments.finish()) {
        if (fault) return;
        void* thread = python.release_interpreter();
        fault = function(values...);
        python.resume_interpreter(thread);
    }
};

template <class... T>
Fault call(Fault (*function)(T...), Object* tuple) {
    Arguments arguments(tuple);
    return Call{arguments, function, arguments.read<T>()...}.fault;  // braces keep the order
}

#ifdef _WIN32
#define EXPORTED extern "C" __declspec(dllexport)
#else
#define EXPORTED extern "C" __attribute__((visibility("default")))
#endif
#define KERNEL(name) \
    EXPORTED Fault kernel_##name(Object* tuple) { return call(name, tuple); }
