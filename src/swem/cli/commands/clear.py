"""`swem clear` and `swem explain`: clear or explain one period, from a file or from a market."""

import os
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from openswem.faults import BadInput, CannotProceed
from swem.cli.options import DEFAULT_DATA, DataOption, JsonOption, SolverOption, day_option
from swem.cli.output import print_json, print_note, print_text
from swem.cli.result_tables import cautions, print_result
from swem.readers.matpower import DcModel

if TYPE_CHECKING:
    from openswem.engine.result import Result
    from swem.readers.case_files import CaseFile

app = typer.Typer()

CaseArgument = Annotated[
    Path, typer.Argument(metavar="FILE", help="A case file (JSON) or a MATPOWER file (.m).")
]
DcModelOption = Annotated[
    DcModel, typer.Option(help="The DC power flow convention for a MATPOWER file's branches.")
]
MarketLimitsOption = Annotated[
    bool,
    typer.Option(
        "--market-limits", help="Apply Singapore's price limits and penalties to a MATPOWER file."
    ),
]
TimeLimitOption = Annotated[
    float | None, typer.Option(metavar="SECONDS", help="The time limit for the MILP solver.")
]


@app.command()
def clear(
    file: CaseArgument,
    as_json: JsonOption = False,
    dc_model: DcModelOption = "matpower",
    export: Annotated[
        Path | None,
        typer.Option(metavar="FILE.lp|.mps", dir_okay=False, help="Also write the MILP to a file."),
    ] = None,
    time_limit: TimeLimitOption = None,
    everything: Annotated[
        bool, typer.Option("--all", help="Print every row of each table.")
    ] = False,
    market_limits: MarketLimitsOption = False,
    solver: SolverOption = None,
) -> None:
    """Clear one period and print its schedule and prices. Exits 1 unless the result is optimal."""
    if export and export.suffix.lower() not in (".lp", ".mps"):
        raise BadInput(f"--export {export}: the name must end in .lp or .mps")
    read, result = _read_and_clear(file, dc_model, market_limits, time_limit, solver)
    _print_reading(read)
    if export:
        from openswem.engine.export import export_program

        export.write_text(export_program(read.case, export.suffix.lower()[1:]), encoding="ascii")
        print_note(f"Wrote {export}, whose optimum is {result.program_cost:z,.2f} $/h.")
    if as_json:
        print_json(result)
        for line in cautions(result):
            print_note(line)
    else:
        print_result(read.case, result, everything)
    _require_optimal(result)


@app.command()
def explain(
    file: Annotated[
        Path | None,
        typer.Argument(
            metavar="[FILE]", help="A case file or a MATPOWER file, in place of --date."
        ),
    ] = None,
    node: Annotated[
        str | None, typer.Option(metavar="NAME", help="Explain this node's price, not the USEP.")
    ] = None,
    unit: Annotated[
        list[str] | None,
        typer.Option(metavar="ID", help="Explain this facility's dispatch. May be repeated."),
    ] = None,
    as_json: JsonOption = False,
    dc_model: DcModelOption = "matpower",
    time_limit: TimeLimitOption = None,
    market_limits: MarketLimitsOption = False,
    day: Annotated[
        date | None, day_option("--date", "A trading day of the market in --data.")
    ] = None,
    period: Annotated[int | None, typer.Option(min=1, max=48, help="The period on --date.")] = None,
    data: DataOption = DEFAULT_DATA,
    solver: SolverOption = None,
) -> None:
    """Explain in words what set a period's price and dispatch.

    With --date and --period, explain the prices that a market published. With FILE, clear that case
    and explain the result.
    """
    result = None
    if file is None and day is not None and period is not None:
        from swem.operating.explaining import explain_period

        if dc_model != "matpower" or time_limit is not None or market_limits:
            raise BadInput("--dc-model, --time-limit and --market-limits go with a FILE only")
        if solver not in (None, os.environ.get("SWEM_SOLVER")):
            raise BadInput("--solver goes with a FILE only: a market's period is not cleared again")
        explanation = explain_period(data, day, period, node=node, facilities=unit or ())
    elif file is not None and day is None and period is None:
        from openswem.engine.explain.explainer import explain as explain_result

        read, result = _read_and_clear(file, dc_model, market_limits, time_limit, solver)
        explanation = explain_result(read.case, result, node=node, facilities=unit or ())
        _print_reading(read)
    else:
        raise BadInput("give either a FILE, or both --date and --period")
    if as_json:
        print_json(explanation)
    else:
        print_text(str(explanation))
    if result:
        _require_optimal(result)


def _read_and_clear(
    file: Path,
    dc_model: DcModel,
    market_limits: bool,
    time_limit_s: float | None,
    solver: str | None,
) -> tuple["CaseFile", "Result"]:
    from openswem.engine import clearing
    from openswem.streams.solver_pool import resolve_solver
    from swem.readers.case_files import read_case_file

    if time_limit_s is None:
        time_limit_s = clearing.DEFAULT_TIME_LIMIT_S
    elif not time_limit_s > 0:
        raise BadInput(f"--time-limit must be above 0 seconds, got {time_limit_s:g}")
    solver = resolve_solver(solver)
    read = read_case_file(file, dc_model, market_limits=market_limits)
    if solver != clearing.FAST:
        print_note(f"Solving with {clearing.solver_version(solver)}.")
    return read, clearing.clear(read.case, time_limit_s=time_limit_s, solver=solver)


def _print_reading(read: "CaseFile") -> None:
    for line in (read.summary, *read.notes):
        print_note(line)


def _require_optimal(result: "Result") -> None:
    if result.status == "time_limit":
        gap = "an unknown amount" if result.gap is None else f"up to {result.gap:,.2f} $/h"
        raise CannotProceed(
            f"NOT OPTIMAL: time ran out, and the cost may be {gap} too high; raise --time-limit"
        )
    if result.status != "optimal":
        raise CannotProceed("\n".join(["NOT OPTIMAL: the result fails its checks", *result.faults]))
