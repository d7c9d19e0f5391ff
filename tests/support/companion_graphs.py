"""Flowgraphs on the installed Companion blocks, for the system's Python. Each result is printed as a line of JSON."""

import json
import sys
import threading

import aodflow_companion as aodflow
import numpy as np
import pmt
from gnuradio import blocks, gr


def say(value):
    print(json.dumps(value, default=np.ndarray.tolist), flush=True)


class Printer(gr.basic_block):
    def __init__(self):
        super().__init__("printer", None, None)
        self.message_port_register_in(pmt.intern("in"))
        self.set_msg_handler(pmt.intern("in"), self.show)
        self.began = threading.Event()

    def show(self, message):
        row = pmt.to_python(message)
        say(row)
        if row["window"] == 0:
            self.began.set()


def estimating(graph, source, **settings):
    estimator, printer = aodflow.angle_estimator(**settings), Printer()
    graph.connect(source, estimator)
    graph.msg_connect(estimator, "angles", printer, "in")
    return estimator, printer


def finite(graph, runs=1, times=(), **settings):
    """The file `samples`, with an `rx_time` tag for each [item, seconds] of `times`."""
    tags = [
        gr.tag_utils.python_to_tag(
            (item, pmt.intern("rx_time"), pmt.make_tuple(pmt.from_uint64(0), pmt.from_double(s)))
        )
        for item, s in times
    ]
    source = blocks.vector_source_c(np.fromfile("samples", np.complex64), False, settings.get("beams", 1), tags)
    estimator, _printer = estimating(graph, source, **settings)
    for _ in range(runs):
        source.rewind()
        graph.run()
        say({"failure": estimator.failure})


def endless(graph, **settings):
    """Zeros, until the estimator ends."""
    source = blocks.null_source(gr.sizeof_gr_complex * settings.get("beams", 1))
    estimator, _printer = estimating(graph, source, **settings)
    graph.run()
    say({"failure": estimator.failure})


def restarted(graph):
    """Three lives: the first, one after a stop, and one after an unlock. Then it stays until its input closes."""
    source = aodflow.sounding_source("example", aod_deg=[19, 71])
    throttle = blocks.throttle(gr.sizeof_gr_complex, 1.92e6)
    graph.connect(source, throttle)
    _estimator, printer = estimating(graph, throttle, codebook="example", paths=2)
    for steps in ([graph.start], [graph.stop, graph.wait, graph.start], [graph.lock, graph.unlock]):
        printer.began.clear()
        for step in steps:
            step()
        printer.began.wait()
    graph.stop()
    graph.wait()
    say("stopped")
    sys.stdin.read()


def starved(graph):
    """An estimator that gets no samples, and whose messages go nowhere."""
    valve = blocks.copy(gr.sizeof_gr_complex)
    valve.set_enabled(False)
    source, throttle = blocks.null_source(gr.sizeof_gr_complex), blocks.throttle(gr.sizeof_gr_complex, 1e4)
    estimator = aodflow.angle_estimator("example")
    graph.connect(source, throttle, valve, estimator)
    graph.run()


def sounding(graph, **settings):
    source, sink = aodflow.sounding_source(**settings), blocks.vector_sink_c()
    graph.connect(source, sink)
    graph.run()
    np.array(sink.data(), np.complex64).tofile("sent")
    tags = [[tag.offset, pmt.to_python(tag.key), pmt.to_python(tag.value)] for tag in sink.tags()]
    say({"tags": tags, "failure": source.failure})


if __name__ == "__main__":
    asked = json.loads(sys.argv[1])
    globals()[asked.pop("graph")](gr.top_block(), **asked)
