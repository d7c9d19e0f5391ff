"""The real GNU Radio's File Meta Sink. The system's Python runs this file, with one JSON argument."""

import json
import sys

import numpy as np
import pmt
from gnuradio import blocks, gr


def record(source, name, rate, detached, short, tags):
    def value(given):
        if isinstance(given, list):
            return pmt.make_tuple(pmt.from_uint64(given[0]), pmt.from_double(given[1]))
        return pmt.from_double(given)

    tags = [gr.python_to_tag((item, pmt.intern(key), value(given), pmt.PMT_F)) for item, key, given in tags]
    if short:
        samples = blocks.vector_source_s(np.fromfile(source, np.int16).tolist(), False, 2, tags)
    else:
        samples = blocks.vector_source_c(np.fromfile(source, np.complex64), False, 1, tags)
    size, kind = (4, blocks.GR_FILE_SHORT) if short else (8, blocks.GR_FILE_FLOAT)
    sink = blocks.file_meta_sink(size, name, rate, 1, kind, True, 3001, pmt.make_dict(), detached)
    graph = gr.top_block()
    graph.connect(samples, sink)
    graph.run()
    sink.close()


if __name__ == "__main__":
    for settings in json.loads(sys.argv[1]):
        record(**settings)
