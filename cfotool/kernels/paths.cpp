// The Wiener filter of `dsp.paths`.
#include "arguments.h"

// A small square matrix, with its rows in vectors.
class Matrix {
    Index size, vectors;
    Scratch<Complexes> rows;

public:
    explicit Matrix(Index size) : size(size), vectors(vectors_for(size)), rows(size * vectors) {}

    void set(Index row, Index column, Complex value) {
        set_element(rows + row * vectors, column, value);
    }

    // out = values @ this, where `out` has room for whole vectors.
    void apply(const Complex* values, Complex* out) const {
        for (Index v = 0; v < vectors; v++) {
            Complexes sum = {};
            for (Index row = 0; row < size; row++) sum += rows[row * vectors + v] * values[row];
            store(out + v * LANES, sum);
        }
    }
};

// `weights` and `filtered` are (links, observations, rank), and `paths` (links, rank, rank) or
// absent. The first `main` directions are judged one by one, and all others together.
static Fault wiener_filter(Array<const Complex, 3> weights, Array<const float, 2> precision,
                           Array<const Complex, 3> paths, Index main, Array<Complex, 3> filtered,
                           Array<float, 2> gains) {
    const auto [links, count, rank] = weights.shape;
    REQUIRE(precision.is(links, count) && filtered.is(links, count, rank) && gains.is(links, rank));
    REQUIRE((!paths || paths.is(links, rank, rank)) && 0 <= main && main < rank);
    const Index padded = vectors_for(rank) * LANES;
    Matrix onto(rank), back(rank);
    Scratch<Complex> along(count * padded), spare(padded);
    Scratch<float> ratios(padded);
    for (Index link = 0; link < links; link++) {
        for (Index path = 0; paths && path < rank; path++)
            for (Index r = 0; r < rank; r++) {
                onto.set(r, path, conj(*paths(link, path, r)));
                back.set(path, r, *paths(link, path, r));
            }
        memset(ratios, 0, padded * sizeof(float));
        for (Index each = 0; each < count; each++) {
            Complex* own = along + each * padded;
            if (paths)
                onto.apply(weights(link, each), own);
            else
                memcpy(own, weights(link, each), rank * sizeof(Complex));
            for (Index r = 0; r < padded; r += LANES)
                store(ratios + r, load(ratios + r) + power(load(own + r)) * *precision(link, each));
        }
        float pooled = 0;
        for (Index r = main; r < rank; r++) pooled += ratios[r] / (rank - main);
        for (Index r = 0; r < rank; r++)
            ratios[r] = *gains(link, r) = 1 - 1 / larger(r < main ? ratios[r] : pooled, 1.0f);
        for (Index each = 0; each < count; each++) {
            Complex* own = along + each * padded;
            for (Index r = 0; r < padded; r += LANES)
                store(own + r, load(own + r) * load(ratios + r));
            if (paths) back.apply(own, spare);
            memcpy(filtered(link, each), paths ? spare : own, rank * sizeof(Complex));
        }
    }
    return DONE;
}
KERNEL(wiener_filter)
