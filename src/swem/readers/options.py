"""The options of every command that reads a table."""

from typing import Annotated

import typer

from swem.readers.tables.cells import DateOrder, DecimalMark

_PANEL = "Only if the file leaves it open"

DateOrderOption = Annotated[
    DateOrder | None, typer.Option(help="How to read 01/02/2024.", rich_help_panel=_PANEL)
]
DecimalMarkOption = Annotated[
    DecimalMark | None, typer.Option(help="How to read 1,234 and 1.234.", rich_help_panel=_PANEL)
]
EncodingOption = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="A code page, such as gbk.", rich_help_panel=_PANEL),
]
