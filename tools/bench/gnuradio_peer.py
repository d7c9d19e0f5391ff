"""GNU Radio's side of the benchmark. It runs under GNU Radio's own Python, and imports nothing of ours."""

import os
import sys
import time


def _run(role: str, port: str, warm_up_s: str, seconds: str, samples: str = "") -> None:
    """With a file of `samples`, the stream is that file over and over, and has tags."""
    import numpy as np
    from gnuradio import blocks, channels, gr, zeromq

    size, address, graph = gr.sizeof_gr_complex, f"tcp://127.0.0.1:{port}", gr.top_block()
    sink = blocks.null_sink(size)
    if role == "push":
        source = blocks.null_source(size)
        if samples:
            source = blocks.vector_source_c(np.fromfile(samples, np.complex64), repeat=True)
        graph.connect(source, zeromq.push_sink(size, 1, address, pass_tags=bool(samples)))
        graph.run()
    elif role == "pull":
        graph.connect(zeromq.pull_source(size, 1, address, pass_tags=bool(samples)), sink)
    else:
        graph.connect(blocks.null_source(size), channels.channel_model(noise_voltage=0.3, taps=[1.0]), sink)
    graph.start()
    deadline = time.monotonic() + 30
    while not sink.nitems_read(0) and time.monotonic() < deadline:
        time.sleep(0.01)
    time.sleep(float(warm_up_s))
    before, began = sink.nitems_read(0), time.monotonic()
    time.sleep(float(seconds))
    print((sink.nitems_read(0) - before) / (time.monotonic() - began), flush=True)
    os._exit(0)


if __name__ == "__main__":
    _run(*sys.argv[1:])
