import shlex
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

gnuradio = typer.Typer(help="Add aodflow's blocks to GNU Radio Companion, or remove them.", no_args_is_help=True)

Folder = Annotated[
    Path | None, Option(help="A folder on Companion's block path; by default those that it searches in your home.")
]


@gnuradio.command()
def install(folder: Folder = None) -> None:
    """Add the blocks and their examples."""
    from aodflow.tools.companion.installation import FIRST_EXAMPLE, folders_to_install_in, install_in

    installed = [install_in(each) for each in ([folder] if folder else folders_to_install_in())]
    for place in installed:
        print(f"installed: {place}")
    print("Restart GNU Radio Companion, and look under 'aodflow' in its list of blocks.")
    print("This example needs no hardware; those for a USRP and for SoapySDR are beside it:")
    print(f"  gnuradio-companion {shlex.quote(str(installed[0] / FIRST_EXAMPLE))}")


@gnuradio.command()
def uninstall(folder: Folder = None) -> None:
    """Remove them; your own files stay."""
    from aodflow.tools.companion.installation import searched_folders, uninstall_from

    removed = [place for each in ([folder] if folder else searched_folders()) if (place := uninstall_from(each))]
    print("\n".join(f"removed: {place}" for place in removed) or "aodflow's blocks are not installed")


@gnuradio.command(hidden=True)
def serve(context: typer.Context, protocol: int, parent: int, request: Annotated[str, Argument(help="JSON")]) -> None:
    """Do the work of one Companion block, which starts this command and holds its standard streams."""
    from aodflow.tools.companion.serving import serve_block

    serve_block(context, protocol, parent, request)
