"""Print GNU Radio's samples per CPU second as a JSON list: detection and synthesis, each plain and tuned.

Usage: flowgraphs.py FFT_LENGTH SYMBOLS_PER_SLOT

A plain flowgraph is what GNU Radio Companion gives: a stream through a head block, with default buffers.
A tuned one passes whole vectors from source to sink, through large buffers and nothing else.
"""

import json
import sys
import time
from collections.abc import Callable
from typing import Any

from gnuradio import blocks, fft, gr

RUN_S = 0.7
TUNED_BUFFER_SAMPLES = 1 << 16
ENDLESS = 1 << 60


def rate(make_chain: Callable[[], list[Any]], length: int, tuned: bool) -> float:
    """The best of three runs of a chain into a sink."""
    rates = []
    for _ in range(3):
        graph, chain = gr.top_block(), make_chain()
        if tuned:
            for block in chain:
                block.set_min_output_buffer(TUNED_BUFFER_SAMPLES // length)
        graph.connect(*chain, blocks.null_sink(chain[-1].output_signature().sizeof_stream_item(0)))
        start = time.process_time()
        graph.start()
        time.sleep(RUN_S)
        graph.stop()
        graph.wait()
        item_samples = chain[0].output_signature().sizeof_stream_item(0) // gr.sizeof_gr_complex
        rates.append(float(chain[0].nitems_written(0) * item_samples) / (time.process_time() - start))
    return max(rates)


def main(length: int, symbols: int) -> None:
    size = gr.sizeof_gr_complex

    def stream() -> list[Any]:
        return [blocks.null_source(size), blocks.head(size, ENDLESS), blocks.stream_to_vector(size, length)]

    def vectors() -> list[Any]:
        return [blocks.null_source(size * length)]

    def detect() -> list[Any]:
        transform = fft.fft_vcc(length, True, [], False, 1)
        return [transform, blocks.complex_to_mag_squared(length), blocks.integrate_ff(symbols, length)]

    def synthesize() -> list[Any]:
        return [fft.fft_vcc(length, False, [], False, 1)]

    def unpack() -> list[Any]:
        return [blocks.vector_to_stream(size, length), blocks.head(size, ENDLESS)]

    rates = [
        rate(lambda: stream() + detect(), length, tuned=False),
        rate(lambda: vectors() + detect(), length, tuned=True),
        rate(lambda: vectors() + synthesize() + unpack(), length, tuned=False),
        rate(lambda: vectors() + synthesize(), length, tuned=True),
    ]
    print(json.dumps(rates))


if __name__ == "__main__":
    main(int(sys.argv[1]), int(sys.argv[2]))
