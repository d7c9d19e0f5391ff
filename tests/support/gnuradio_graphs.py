"""Flowgraphs of the real GNU Radio. The system's Python runs this file, with one JSON argument."""

import json
import sys

import numpy as np
import pmt
from gnuradio import blocks, channels, filter, gr, soapy, zeromq


def _source(form, port, size, tags, key=""):
    keyed = [key] if form == "sub" else []
    return getattr(zeromq, f"{form}_source")(size, 1, f"tcp://127.0.0.1:{port}", 100, tags, -1, *keyed)


def _sink(form, port, size, tags, key=""):
    keyed = [key] if form == "pub" else []
    return getattr(zeromq, f"{form}_sink")(size, 1, f"tcp://127.0.0.1:{port}", 100, tags, -1, *keyed)


def play(graph, path, size, rate, **socket):
    """A file, over and over, into a ZeroMQ sink."""
    source = blocks.file_source(size, path, True)
    source.set_begin_tag(pmt.intern("again"))
    graph.connect(source, blocks.throttle(size, rate), _sink(size=size, **socket))
    graph.run()


def capture(graph, path, size, items, **socket):
    """A ZeroMQ source into a file. It prints the tags."""
    head, file, seen = blocks.head(size, items), blocks.file_sink(size, path), blocks.tag_debug(size, "")
    seen.set_display(False)
    seen.set_save_all(True)
    graph.connect(_source(size=size, **socket), head, file)
    graph.connect(head, seen)
    graph.run()
    file.close()
    print(json.dumps([[tag.offset, str(tag.key), pmt.to_python(tag.value)] for tag in seen.current_tags()]))


def channel(graph, inlet, outlet, noise, frequency, clock):
    """Our transmitter's link through GNU Radio's own channel model."""
    model = channels.channel_model(noise, frequency, clock, [1.0], 1)
    graph.connect(_source("pull", inlet, 8, True), model, _sink("push", outlet, 8, True))
    graph.run()


def hackrf(graph, port):
    """gr-soapy's source, on a radio that has no clock."""
    radio = soapy.source("driver=hackrf", "fc32", 1, "", "", [""], [""])
    radio.set_sample_rate(0, 2e6)  # it takes whole megahertz only
    radio.set_frequency(0, 915e6)
    graph.connect(radio, zeromq.push_sink(8, 1, f"tcp://127.0.0.1:{port}", 100, True, 4))
    graph.run()


def decimate(graph, path, rate, port):
    """A file with a radio's tags, through a resampler that halves its rate."""
    tags = [gr.python_to_tag((0, pmt.intern("rx_rate"), pmt.from_double(rate), pmt.PMT_F))]
    source = blocks.vector_source_c(np.fromfile(path, np.complex64), False, 1, tags)
    graph.connect(source, filter.rational_resampler_ccc(1, 2), _sink("push", port, 8, True))
    graph.start()
    sys.stdin.read()


def message(graph, form, port):
    """Print the first PMT message."""

    class Printer(gr.basic_block):
        def __init__(self):
            super().__init__("printer", None, None)
            self.message_port_register_in(pmt.intern("in"))
            self.set_msg_handler(pmt.intern("in"), self.show)

        def show(self, value):
            print(json.dumps(pmt.to_python(value), default=np.ndarray.tolist), flush=True)

    source, printer = getattr(zeromq, f"{form}_msg_source")(f"tcp://127.0.0.1:{port}", 100, False), Printer()
    graph.msg_connect(source, "out", printer, "in")
    graph.run()


if __name__ == "__main__":
    settings = json.loads(sys.argv[1])
    globals()[settings.pop("graph")](gr.top_block(), **settings)
