"""CPU time of each blind CFO estimator: OPENBLAS_NUM_THREADS=1 python benchmarks/blind.py"""

import time

import numpy as np

from cfotool.cli.terminal import print_table
from cfotool.experiments.blind_cfo import WAVEFORM
from cfotool.ofdm.methods import METHODS, blocks_per_batch, estimator
from cfotool.simulation.ofdm import paper_blocks

SYMBOLS = 10
BATCHES = 10


def main() -> None:
    count = BATCHES * blocks_per_batch(WAVEFORM, SYMBOLS)
    blocks, _ = paper_blocks(np.random.default_rng(1), WAVEFORM, SYMBOLS, count, snr_db=10)
    rows = []
    for method in METHODS:
        estimate, row = estimator(method, WAVEFORM, SYMBOLS), [method]
        for calls in (BATCHES, count):
            start_s = time.process_time()
            for part in np.split(blocks, calls):
                estimate(part)
            row.append(f"{1e3 * (time.process_time() - start_s) / count:.2f}")
        rows.append(row)
    print_table(("Method", "ms a block, batched as in estimate", "ms a block, alone"), rows)


if __name__ == "__main__":
    main()
