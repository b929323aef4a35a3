"""`torchsubband list`."""

from typing import Annotated

from typer import Option

USAGE = "[OPTIONS]"
EXAMPLES = ("", "--wavelets", "--json")


def command(
    wavelets: Annotated[bool, Option("--wavelets", help="Add PyWavelets' wavelets.")] = False,
    as_json: Annotated[bool, Option("--json", help="Print JSON.")] = False,
) -> None:
    """List the shipped banks."""
    from torchsubband.cli import listing

    listing.run(wavelets=wavelets, as_json=as_json)
