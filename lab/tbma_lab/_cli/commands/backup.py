"""`tbma backup`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from tbma_lab._cli.process import interrupt_on_termination


def command(
    copy: Annotated[Path, Argument(help="The file to write. It must not exist yet.")],
    database: Annotated[str, Option(help="The server's sqlite:///FILE.")] = "sqlite:///tbma.db",
) -> None:
    """Copy a SQLite database, also while its server runs."""
    from tbma_server._for_lab import back_up

    interrupt_on_termination()
    back_up(database, copy)
    print(f"{copy}: {copy.stat().st_size / 1e6:.1f} MB")
