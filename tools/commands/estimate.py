from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from aodflow.tools import options


def estimate(
    source: Annotated[
        str,
        Argument(
            help="A file (.npy, .npz, .mat, .csv, .cf32, SigMF; FILE:NAME picks a variable) or a stream "
            "(gr-sub://, gr-pull://, gr-req://, soapy://, rtl-tcp://, tcp://)."
        ),
    ],
    codebook: options.CodebookFile = None,
    paths: Annotated[int | None, Option(min=1, metavar="L", help="The number of paths; counted if not given.")] = None,
    snapshots: Annotated[int | None, Option(min=1, help="A window's length; by default 50, or one OFDM frame.")] = None,
    estimator: Annotated[str | None, Option(help="esprit-refined (the default), esprit or music.")] = None,
    windows: options.Windows = None,
    window: Annotated[str | None, Option(help="block (the default), sliding or exponential.")] = None,
    hop: Annotated[int | None, Option(min=1, help="Snapshots between overlapping windows.")] = None,
    track: Annotated[bool, Option("--track", help="Add tracks with stable ids.")] = False,
    calibration: options.CalibrationFile = None,
    mirrored: options.Mirrored = False,
    waveform: options.WaveformName = None,
    rate: options.Rate = None,
    frequency: options.Frequency = None,
    gain: options.Gain = None,
    key: options.Key = "",
    timeout: Annotated[float | None, Option(help="End when a radio is silent for this many seconds.")] = None,
    sample_format: options.SampleFormatName = None,
    spacing: options.Spacing = None,
    elements: options.Elements = None,
    columns: options.ColumnPairs = None,
    record: Annotated[Path | None, Option(help="Also record the source, as NAME.sigmf-meta or NAME.sigmf.")] = None,
    output_format: options.OutputFormat = None,
    output: options.ResultFile = None,
    force: options.Force = False,
    monitor: options.Monitor = None,
    stats: options.Stats = False,
    stats_file: options.StatsFile = None,
) -> None:
    """Estimate angles from a file or a radio."""
    from aodflow import blocks
    from aodflow.dsp import Estimator
    from aodflow.flowgraphs import Flowgraph
    from aodflow.tools.running import Presentation, run_graph
    from aodflow.tools.sources import SourceOptions, open_input

    opened = open_input(
        source,
        SourceOptions(
            codebook, waveform, spacing, elements, columns, sample_format, rate, frequency, gain, key, timeout
        ),
    )

    def build(type_: type[blocks.Block], defaults: dict[str, Any], **given: Any) -> Any:
        """What is given wins over what a recording stored."""
        stored = opened.stored.get(type_.type_name(), {})
        return type_(**defaults | stored | {name: value for name, value in given.items() if value})

    covariance = build(
        blocks.CovarianceAccumulator, {"snapshots": opened.snapshots}, snapshots=snapshots, window=window, hop=hop
    )
    esprit = build(blocks.EspritSink, {}, paths=paths, estimator=estimator, calibration=calibration, mirrored=mirrored)
    if opened.codebook is not None:
        Estimator(opened.codebook, esprit.paths)  # refuses too few beams before a radio is waited for
    graph = Flowgraph().chain(**opened.chain(), covariance=covariance, esprit=esprit)
    if track or blocks.Tracker.type_name() in opened.stored:
        graph.chain("esprit", tracker=build(blocks.Tracker, {}))
    if record is not None:
        graph.chain(
            "relay" if "relay" in graph.blocks else "source",
            recorder=blocks.SigmfSink(path=record, force=force, frequency_hz=frequency),
        )
    endless = windows is None and "://" in source
    run_graph(graph, Presentation(source, output_format, output, force, monitor, stats, stats_file, endless), windows)
