"""D.15: imports are energy offers and exports are bids, within limits on the net flow."""

from openswem.engine.algebra import Expression, total
from openswem.engine.case import Case, Intertie
from openswem.engine.program import Program


def add_to(program: Program) -> None:
    case = program.case
    for intertie in case.interties:
        add_import_and_export(program, intertie)
        net_import = program.imports[intertie.id].total - program.exports[intertie.id].total
        limit_net_flow(program, net_import, intertie, about=intertie.id)
    if case.interties:
        imports = total(offer.total for offer in program.imports.values())
        exports = total(bid.total for bid in program.exports.values())
        limit_net_flow(program, imports - exports, case, about="")


def add_import_and_export(program: Program, intertie: Intertie) -> None:
    """D.15.1.2, D.15.2.2: the import and the export are each the sum of their cleared blocks."""
    name = intertie.id
    offer = program.offer("import", name, intertie.import_offer, clause="D.15.1.2")
    bid = program.offer("export", name, intertie.export_bid, clause="D.15.2.2", is_bid=True)
    program.imports[name], program.exports[name] = offer, bid
    program.injections[intertie.node] += [(offer.total, 1), (bid.total, -1)]


def limit_net_flow(
    program: Program, net_import: Expression, limits: Intertie | Case, about: str
) -> None:
    """Chapter 6, 2.2: the net flow stays within the import limit and the export limit."""
    if limits.import_limit_mw is not None:
        program.require(
            net_import <= limits.import_limit_mw, clause="D.15.import-limit", about=about
        )
    if limits.export_limit_mw is not None:
        program.require(
            -net_import <= limits.export_limit_mw, clause="D.15.export-limit", about=about
        )
