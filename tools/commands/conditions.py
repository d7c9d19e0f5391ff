import math
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from aodflow.tools import options

_HEADINGS = ("condition", "beams", "told", "trusted", "wrong", "RMSE", "median `std_deg`", "coverage")


def conditions(
    trials: Annotated[int, Option(min=1, help="Windows for each condition.")] = 500,
    output: Annotated[Path | None, Option("--output", "-o", help="Also write the rows to this CSV file.")] = None,
    workers: options.Workers = None,
    force: options.Force = False,
) -> None:
    """Simulate lab conditions, and tabulate trust, error and coverage."""
    from threadpoolctl import threadpool_limits

    from aodflow.dsp.files.results import save_table
    from aodflow.formats.atomic import check_text_name, check_writable
    from aodflow.sim.studies.conditions_table import conditions_table
    from aodflow.tools.progress import progress_bar

    if output is not None:
        check_text_name(output, ".csv")
        check_writable(output, force)
    with progress_bar("simulating") as advance, threadpool_limits(1):
        rows = conditions_table(trials, workers, advance)
    if output is not None:
        save_table(output, rows, force)
    for cells in (_HEADINGS, ["---"] * len(_HEADINGS), *map(_cells, rows)):
        print(f"| {' | '.join(cells)} |")


def _cells(row: dict[str, Any]) -> list[str]:
    layouts = {
        "trusted": ".1%",
        "wrong": ".1%",
        "trusted_rmse_deg": ".2g",
        "trusted_std_deg": ".2g",
        "trusted_coverage": ".0%",
    }
    figures = ["-" if math.isnan(row[name]) else format(row[name], layout) for name, layout in layouts.items()]
    return [row["condition"], row["beams"], f"`{row['told']}`" if row["told"] else "nothing", *figures]
