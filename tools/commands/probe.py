from typing import Annotated

from typer import Argument, Option

from aodflow.tools import options


def probe(
    source: Annotated[str, Argument(help="A file or a stream, as for estimate.")],
    seconds: Annotated[float, Option(min=0.1, help="How long to listen to a stream.")] = 3.0,
    codebook: options.CodebookFile = None,
    waveform: Annotated[str | None, Option(help="Look for these frames; by default fr2 and narrow.")] = None,
    sample_format: options.SampleFormatName = None,
    rate: options.Rate = None,
    frequency: options.Frequency = None,
    gain: options.Gain = None,
    key: options.Key = "",
) -> None:
    """Say what a file or a stream seems to be, or why nothing arrives."""
    from aodflow.tools.probing import findings
    from aodflow.tools.sources import SourceOptions

    given = SourceOptions(
        codebook, waveform, sample_format=sample_format, rate=rate, frequency=frequency, gain=gain, key=key
    )
    for name, finding in findings(source, given, seconds):
        print(f"{name:14}" + "".join(char if char.isprintable() else " " for char in finding), flush=True)
