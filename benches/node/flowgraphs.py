"""Print GNU Radio's samples per CPU second as a JSON list: detection and synthesis, each plain and tuned.

Usage: flowgraphs.py FFT_LENGTH SYMBOLS_PER_SLOT

A plain flowgraph is what GNU Radio Companion gives: default buffers, with its source and sink counted.
A tuned one passes whole vectors through large buffers, and the cost of its source and sink is taken off.
"""

import json
import sys
import time
from collections.abc import Callable
from typing import Any

from gnuradio import blocks, fft, gr

SAMPLES = 200_000_000
TUNED_BUFFER_SAMPLES = 1 << 16
Chain = Callable[[], list[Any]]


def cpu_s(make_chain: Chain, buffer_items: int | None = None) -> float:
    """The best of three runs of a chain into a sink."""
    times = []
    for _ in range(3):
        graph, chain = gr.top_block(), make_chain()
        if buffer_items:
            for block in chain:
                block.set_min_output_buffer(buffer_items)
        graph.connect(*chain, blocks.null_sink(chain[-1].output_signature().sizeof_stream_item(0)))
        start = time.process_time()
        graph.run()
        times.append(time.process_time() - start)
    return min(times)


def main(length: int, symbols: int) -> None:
    size = gr.sizeof_gr_complex

    def stream() -> list[Any]:
        return [blocks.null_source(size), blocks.head(size, SAMPLES), blocks.stream_to_vector(size, length)]

    def vectors() -> list[Any]:
        return [blocks.null_source(size * length), blocks.head(size * length, SAMPLES // length)]

    def detect() -> list[Any]:
        transform = fft.fft_vcc(length, True, [], False, 1)
        return [transform, blocks.complex_to_mag_squared(length), blocks.integrate_ff(symbols, length)]

    def synthesize() -> list[Any]:
        return [fft.fft_vcc(length, False, [], False, 1)]

    items = TUNED_BUFFER_SAMPLES // length
    source_s = cpu_s(vectors, items)
    times = [
        cpu_s(lambda: stream() + detect()),
        cpu_s(lambda: vectors() + detect(), items) - source_s,
        cpu_s(lambda: vectors() + synthesize() + [blocks.vector_to_stream(size, length)]),
        cpu_s(lambda: vectors() + synthesize(), items) - source_s,
    ]
    print(json.dumps([SAMPLES / seconds for seconds in times]))


if __name__ == "__main__":
    main(int(sys.argv[1]), int(sys.argv[2]))
