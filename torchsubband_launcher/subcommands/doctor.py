"""`torchsubband doctor`."""

from typing import Annotated

from typer import Option

USAGE = "[OPTIONS]"
EXAMPLES = ("", "--json")


def command(
    as_json: Annotated[bool, Option("--json", help="Print JSON, for a bug report.")] = False,
) -> None:
    """Check and time each back end on this machine.

    Prints versions, devices and threads, tests perfect reconstruction and gradients on each
    device, and says which back end to use. The exit status is 1 if a check fails.
    """
    from torchsubband.cli import doctor

    doctor.run(as_json=as_json)
