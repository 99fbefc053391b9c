"""`swem clear` and `swem explain`: one period, from a case file or a MATPOWER file."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from openswem.faults import BadInput, CannotProceed
from swem.cli.options import JsonOption
from swem.cli.output import print_json, print_note, print_text
from swem.cli.result_tables import print_result
from swem.readers.matpower import DcModel

if TYPE_CHECKING:
    from openswem.engine.case import Case
    from openswem.engine.result import Result

app = typer.Typer()

CaseArgument = Annotated[
    Path, typer.Argument(metavar="FILE", help="A case file (JSON) or a MATPOWER file (.m).")
]
DcModelOption = Annotated[
    DcModel, typer.Option(help="The convention that makes a MATPOWER branch a DC line.")
]
TimeLimitOption = Annotated[
    float | None, typer.Option(metavar="SECONDS", help="Stop searching for a better schedule.")
]


@app.command()
def clear(
    file: CaseArgument,
    json: JsonOption = False,
    dc_model: DcModelOption = "matpower",
    export: Annotated[
        Path | None,
        typer.Option(metavar="FILE.lp|.mps", dir_okay=False, help="Also write the program."),
    ] = None,
    time_limit: TimeLimitOption = None,
    everything: Annotated[bool, typer.Option("--all", help="Cut no table short.")] = False,
) -> None:
    """Clear one period and print its schedule and prices. Exits 1 unless the result is optimal."""
    if export and export.suffix.lower() not in (".lp", ".mps"):
        raise BadInput(f"--export {export}: the name must end in .lp or .mps")
    case, result = _read_and_clear(file, dc_model, time_limit)
    if export:
        from openswem.engine.export import export_program

        export.write_text(export_program(case, export.suffix.lower()[1:]), encoding="ascii")
        print_note(f"Wrote {export}, whose optimum is {result.program_cost:z,.2f} $/h.")
    if json:
        print_json(result)
    else:
        print_result(case, result, everything)
    _require_optimal(result)


@app.command()
def explain(
    file: CaseArgument,
    node: Annotated[
        str | None, typer.Option(metavar="NAME", help="Explain this node's price, not the USEP.")
    ] = None,
    unit: Annotated[
        list[str] | None,
        typer.Option(metavar="ID", help="Say why this facility was dispatched so. Repeatable."),
    ] = None,
    json: JsonOption = False,
    dc_model: DcModelOption = "matpower",
    time_limit: TimeLimitOption = None,
) -> None:
    """Clear one period, and say in words why its price and dispatch are what they are."""
    from openswem.engine.explain import explain as explain_result

    case, result = _read_and_clear(file, dc_model, time_limit)
    explanation = explain_result(case, result, node=node, facilities=unit or ())
    if json:
        print_json(explanation)
    else:
        print_text(str(explanation))
    _require_optimal(result)


def _read_and_clear(
    file: Path, dc_model: DcModel, time_limit_s: float | None
) -> tuple["Case", "Result"]:
    from openswem.engine import clearing
    from swem.readers.cases import read_case

    if time_limit_s is None:
        time_limit_s = clearing.DEFAULT_TIME_LIMIT_S
    elif not time_limit_s > 0:
        raise BadInput(f"--time-limit is a number of seconds above 0, not {time_limit_s:g}")
    case = read_case(file, dc_model)
    return case, clearing.clear(case, time_limit_s=time_limit_s)


def _require_optimal(result: "Result") -> None:
    if result.status == "time_limit":
        gap = "an unknown amount" if result.gap is None else f"up to {result.gap:,.2f} $/h"
        raise CannotProceed(
            f"NOT OPTIMAL: time ran out, and the cost may be {gap} too high; raise --time-limit"
        )
    if result.status != "optimal":
        raise CannotProceed("\n".join(["NOT OPTIMAL: the result fails its checks", *result.faults]))
