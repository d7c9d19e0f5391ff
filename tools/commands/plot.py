from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from aodflow.tools import options


def plot(
    results: Annotated[Path, Argument(help="JSON Lines or CSV from run, estimate or the monitor.")],
    output: Annotated[
        Path | None, Option("--output", "-o", help="The picture; by default beside the results, as .png.")
    ] = None,
    force: options.Force = False,
) -> None:
    """Draw a saved run."""
    from aodflow.dsp.files.results import read_results
    from aodflow.tools.plots import check_picture_name, plot_run

    rows, output = read_results(results), output or results.with_suffix(".png")
    check_picture_name(output, force)
    plot_run(rows, output, force)
    print(f"{len(rows)} windows drawn in {output}")
