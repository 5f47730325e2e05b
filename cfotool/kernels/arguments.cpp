#include "arguments.h"

Python python;

EXPORTED const int lanes = LANES;
EXPORTED const uint32_t source_checksum = SOURCE_CHECKSUM;
EXPORTED void attach(const Python* functions) { python = *functions; }

static bool is_tuple(Object* item) {
    constexpr unsigned long TUPLE_SUBCLASS = 1ul << 26;
    Object* type = python.type_of(item);
    const bool found = python.type_flags(type) & TUPLE_SUBCLASS;
    python.release(type);
    return found;
}

void Arguments::add(Object* tuple) {
    for (intptr_t at = 0, size = python.tuple_size(tuple); at < size; at++) {
        Object* item = python.tuple_item(tuple, at);
        if (is_tuple(item))
            add(item);
        else if (count < MOST)
            items[count++] = item;
        else
            fault = "fewer arguments";
    }
}

Arguments::~Arguments() {
    while (held) python.release_buffer(&buffers[--held]);
}

Fault Arguments::finish() { return fault || taken == count ? fault : "fewer arguments"; }

Object* Arguments::next() {
    if (!fault && taken == count) fault = "more arguments";
    return fault ? nullptr : items[taken++];
}

void Arguments::read(double& number) {
    Object* item = next();
    number = item ? python.as_double(item) : 0;
    if (number == -1 && python.pending_error()) fault = "a number";
}

void* Arguments::array(const char* formats, size_t item_bytes, bool is_output, int axes,
                       Index* shape) {
    constexpr int WRITABLE = 0x1, WITH_FORMAT = 0x4, C_CONTIGUOUS = 0x38;
    Object* item = next();
    if (!item || item == python.none) return nullptr;
    Buffer& buffer = buffers[held];
    if (python.get_buffer(item, &buffer, C_CONTIGUOUS | WITH_FORMAT | (is_output ? WRITABLE : 0))) {
        fault = "a contiguous array";
        return nullptr;
    }
    held++;
    // These marks are for the machine's own byte order. A column of packed rows has one.
    const char letter = buffer.format[strspn(buffer.format, "@=^")];
    if (size_t(buffer.item_bytes) != item_bytes || !strchr(formats, letter))
        fault = "an array of another type";
    if (buffer.axes < axes - 1) fault = "an array with more axes";
    if (fault) return nullptr;
    shape[0] = 1;
    for (int axis = 0; axis < buffer.axes; axis++) {
        const int place = axis + axes - buffer.axes;
        shape[larger(place, 0)] = buffer.shape[axis] * (place > 0 ? 1 : shape[0]);
    }
    return buffer.data;
}
