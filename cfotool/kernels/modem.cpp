// SSBs from samples to subcarriers and back. See `nr.modem`.
#include "ssb.h"

// `grids` (SSBs, antennas, symbols, FFT_SIZE) gets the symbols from `first` on, of weights * left +
// own, with the rotation undone. If `sent` is given, each element is multiplied by its conjugate.
// The weights end with the SSB, and may lack the symbols before `first`.
static Fault demodulate(Fft fft, Spans left, Weights weights, Array<const Complex, 3> own,
                        Array<const Complex> rotation, Sent sent, Index first,
                        Array<Complex, 4> grids) {
    const Index symbols = grids.shape[2], unweighted = SSB_LENGTH - weights.shape[1];
    REQUIRE(fft.is_valid() && fft.size() == FFT_SIZE && left.hold(SSB_LENGTH) &&
            rotation.is(SSB_LENGTH));
    REQUIRE(0 <= first && first + symbols <= SYMBOLS);
    REQUIRE(grids.is(left.count(), left.antennas(), symbols, FFT_SIZE));
    REQUIRE(!weights || (weights.shape[0] == left.groups() && 0 <= unweighted &&
                         unweighted <= window_start(first)));
    REQUIRE(!own || own.is(left.count(), left.antennas(), SSB_LENGTH));
    REQUIRE(!sent || (sent.is_valid() && sent.count() == left.count()));
    Symbol undo[SYMBOLS], values, spare, ramp, expected;
    for (Index symbol = first; symbol < first + symbols; symbol++)
        for (Index v = 0; v < VECTORS; v++)
            undo[symbol][v] =
                conj(load(rotation(window_start(symbol) + v * LANES))) * (1.0f / FFT_SIZE);
    for (Index ssb = 0; ssb < left.count(); ssb++) {
        if (sent) sent.find_ramp(ssb, ramp);
        for (Index symbol = first; symbol < first + symbols; symbol++) {
            if (sent) sent.times_elements(ssb, symbol, ramp, expected);
            if (sent && symbol == PSS_SYMBOL && !sent.pss_gain) expected = {};
            const Index start = window_start(symbol);
            const float* weight =
                weights ? weights(ssb / left.repeats(), start - unweighted) : nullptr;
            for (Index antenna = 0; antenna < left.antennas(); antenna++) {
                const Complex* samples = left(ssb, antenna) + start;
                const Complex* next = left(smaller(ssb + 1, left.count() - 1), antenna) + start;
                const Complex* signal = own ? own(ssb, antenna, start) : nullptr;
                for (Index v = 0; v < VECTORS; v++) {
                    Complexes x = load(samples + v * LANES);
                    if (weight) x = x * load(weight + v * LANES);
                    if (signal) x += load(signal + v * LANES);
                    values[v] = x * undo[symbol][v];
                    prefetch(next + v * LANES);
                    if (signal) prefetch(signal + SSB_LENGTH + v * LANES);
                }
                const Complexes* spectrum = fft.forward(values, spare);
                Complex* out = grids(ssb, antenna, symbol - first);
                for (Index v = 0; v < VECTORS; v++) {
                    store(out + v * LANES, sent ? spectrum[v] * conj(expected[v]) : spectrum[v]);
                    prefetch(out + symbols * FFT_SIZE + v * LANES);
                }
            }
        }
    }
    return DONE;
}
KERNEL(demodulate)

// `signal` (SSBs, antennas, SSB_LENGTH) gets what was sent, through channels with the
// `coefficients`.
static Fault modulate(Fft fft, Sent sent, Basis basis, Array<const Complex, 3> coefficients,
                      Array<const Complex> rotation, Array<Complex, 3> signal) {
    const Index antennas = signal.shape[1];
    REQUIRE(fft.is_valid() && fft.size() == FFT_SIZE && sent.is_valid() && basis.is_valid());
    REQUIRE(coefficients.is(sent.count(), antennas, basis.rank()) && rotation.is(SSB_LENGTH));
    REQUIRE(signal.is(sent.count(), antennas, SSB_LENGTH));
    Symbol turns[SYMBOLS], channel, ramp, values, spare;
    // Outside the window, the samples are those one FFT length away, turned a little further.
    const Complex further = rotation[FFT_SIZE] * conj(rotation[0]);
    for (Index symbol = 0; symbol < SYMBOLS; symbol++) {
        turns[symbol].load_from(rotation(window_start(symbol)));
        if (symbol == PSS_SYMBOL)
            for (Index v = 0; v < VECTORS; v++) turns[symbol][v] = turns[symbol][v] * sent.pss_gain;
    }
    for (Index ssb = 0; ssb < sent.count(); ssb++)
        for (Index antenna = 0; antenna < antennas; antenna++) {
            basis.expand(coefficients(ssb, antenna), channel);
            sent.find_ramp(ssb, ramp);
            for (Index v = 0; v < VECTORS; v++) channel[v] = channel[v] * ramp[v];
            for (Index symbol = 0; symbol < SYMBOLS; symbol++) {
                sent.times_elements(ssb, symbol, channel, values);
                const Complexes* samples = fft.inverse(values, spare);
                Complex* window = signal(ssb, antenna, window_start(symbol));
                for (Index v = 0; v < VECTORS; v++) {
                    store(window + v * LANES, samples[v] * turns[symbol][v]);
                    prefetch(window + SSB_LENGTH + v * LANES);
                }
            }
            // Apart from the loop above, since a load of what has only just been stored must wait.
            for (Index symbol = 0; symbol < SYMBOLS; symbol++) {
                Complex* window = signal(ssb, antenna, window_start(symbol));
                for (Index n = ADVANCE - PREFIX; n < 0; n++)
                    window[n] = window[n + FFT_SIZE] * conj(further);
                for (Index n = 0; n < ADVANCE; n++) window[n + FFT_SIZE] = window[n] * further;
            }
        }
    return DONE;
}
KERNEL(modulate)

// `out` (rows, outputs) gets the sums of products (rows, symbols, FFT_SIZE) times each of the taps,
// along a path. The taps end with the last symbol, and each of the `delays` serves a run of rows.
static Fault sum_along_paths(Array<const Complex, 3> products, Array<const float, 3> taps,
                             Array<const double> delays, Array<Complex, 2> out) {
    const Index rows = products.shape[0], outputs = taps.shape[0], symbols = taps.shape[1];
    const Index first = products.shape[1] - symbols;
    REQUIRE(first >= 0 && symbols <= SYMBOLS && products.shape[2] == FFT_SIZE &&
            taps.shape[2] == FFT_SIZE);
    REQUIRE(delays.size() && rows % delays.size() == 0 && out.is(rows, outputs));
    Symbol aligned[SYMBOLS], undo;
    for (Index row = 0; row < rows; row++) {
        undo.set_ramp(-delays[row / (rows / delays.size())]);
        for (Index symbol = 0; symbol < symbols; symbol++)
            for (Index v = 0; v < VECTORS; v++) {
                aligned[symbol][v] = load(products(row, first + symbol, v * LANES)) * undo[v];
                prefetch(products(row + 1, first + symbol, v * LANES));
            }
        for (Index output = 0; output < outputs; output++) {
            Complexes sums = {};
            for (Index symbol = 0; symbol < symbols; symbol++)
                for (Index v = 0; v < VECTORS; v++)
                    sums += aligned[symbol][v] * load(taps(output, symbol, v * LANES));
            *out(row, output) = total(sums);
        }
    }
    return DONE;
}
KERNEL(sum_along_paths)
