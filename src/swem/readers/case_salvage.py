"""The rest of a refused case's faults, so that one attempt shows them all.

A case that fails to decode may also name an unknown node or repeat an id. To find out, a stand-in
is built from what can be read. It is only ever examined, never cleared.
"""

import json
import math
from typing import Any

from msgspec import inspect

from openswem.engine.case import Case
from openswem.engine.validation.names import name_faults
from openswem.engine.validation.ranges import range_faults

MAX_BYTES = 5_000_000  # past this, a quick refusal is worth more


def further_faults(data: bytes) -> list[str]:
    faults: list[str] = []
    try:
        if len(data) <= MAX_BYTES:
            stand_in = _stand_in(json.loads(data), inspect.type_info(Case))
            faults.extend(name_faults(stand_in))
            faults.extend(range_faults(stand_in))
    except (TypeError, ValueError, ArithmeticError, RecursionError):
        pass  # too broken to say more
    return faults


def _stand_in(value: Any, kind: inspect.Type) -> Any:
    """A bad number becomes NaN, which fails no comparison and so causes no second fault."""
    match kind:
        case inspect.UnionType(types=options):
            given = next(each for each in options if not isinstance(each, inspect.NoneType))
            return None if value is None else _stand_in(value, given)
        case inspect.FloatType() | inspect.IntType():
            return value if _is_within(value, kind) else math.nan
        case inspect.StrType() if isinstance(value, str):
            return value
        case inspect.LiteralType() | inspect.BoolType():
            return value
        case inspect.VarTupleType(item_type=item) if isinstance(value, list):
            return tuple(_stand_in(each, item) for each in value)
        case inspect.TupleType(item_types=items) if isinstance(value, list):
            return tuple(_stand_in(*pair) for pair in zip(value, items, strict=True))
        case inspect.DictType(value_type=item) if isinstance(value, dict):
            return {key: _stand_in(each, item) for key, each in value.items()}
        case inspect.StructType(cls=struct, fields=fields) if isinstance(value, dict):
            given_fields = (each for each in fields if each.required or each.encode_name in value)
            return struct(
                **{f.name: _stand_in(value.get(f.encode_name), f.type) for f in given_fields}
            )
    raise TypeError


def _is_within(value: object, kind: inspect.FloatType | inspect.IntType) -> bool:
    return (
        isinstance(value, int | float)
        and (kind.ge is None or value >= kind.ge)
        and (kind.gt is None or value > kind.gt)
        and (kind.le is None or value <= kind.le)
        and (kind.lt is None or value < kind.lt)
    )
