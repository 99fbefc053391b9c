import json
from datetime import date
from decimal import Decimal
from typing import Annotated, Any, Literal

import msgspec
import pytest
from hypothesis import given
from hypothesis import strategies as st

from openswem.decoding import MAX_DEPTH, convert, decode_json
from openswem.faults import BadInput


class Block(msgspec.Struct, forbid_unknown_fields=True):
    price: Decimal
    mw: Annotated[float, msgspec.Meta(ge=0)]


class Offer(msgspec.Struct, forbid_unknown_fields=True, tag="offer"):
    facility: str
    blocks: tuple[Block, ...] = ()
    day: date | None = None
    reserve: dict[Literal["primary", "contingency"], Block] = {}


class Tick(msgspec.Struct, forbid_unknown_fields=True, tag="tick"):
    period: int

    def __post_init__(self):
        if self.period == 49:
            raise ValueError("a day has 48 periods")


def faults(text, kind=list[Offer | Tick]):
    with pytest.raises(BadInput) as refused:
        decode_json(text if isinstance(text, bytes) else text.encode(), kind, max_bytes=10**6)
    return list(refused.value.faults)


def test_sound_input_keeps_every_digit():
    text = rb'{"facility": "a:[\"\\\u003a", "blocks": [{"price": 0.10, "mw": 5}]}'
    offer = decode_json(text, Offer, max_bytes=100)
    assert offer.facility == 'a:["\\:'
    assert str(offer.blocks[0].price) == "0.10"


def test_every_error_is_named_with_its_path():
    events = [
        {"type": "offer", "facility": "G1", "blocks": [{"prise": 1, "mw": -1}, {"price": "x"}]},
        {"type": "offer", "facility": 7, "reserve": {"secondary": {"price": 1, "mw": "2"}}},
        {"type": "tock"},
        {"period": 1},
        {"type": "tick", "period": 49},
    ]
    expected = [
        "['G1'].blocks[0]: unknown key 'prise' (did you mean 'price'?)",
        "['G1'].blocks[0].mw: expected a number >= 0.0, got -1",
        "['G1'].blocks[0]: missing key 'price'",
        "['G1'].blocks[1].price: expected a number, got 'x'",
        "['G1'].blocks[1]: missing key 'mw'",
        "[1].facility: expected text, got 7",
        "[1].reserve: bad key: expected one of primary, contingency, got 'secondary'",
        "[1].reserve.secondary.mw: expected a number, got '2'",
        "[2]: unknown type 'tock' (did you mean 'tick'?)",
        "[3]: missing key 'type' (expected one of offer, tick)",
        "[4]: a day has 48 periods",
    ]
    assert faults(json.dumps(events)) == expected
    with pytest.raises(BadInput) as refused:
        convert(events, list[Offer | Tick])
    assert list(refused.value.faults) == expected


@pytest.mark.parametrize(
    "price",
    ["NaN", "-Infinity", '"NaN"', '"sNaN"', '"inf"', "1e999", '"1e-999999"', "0e99", "1e15"],
)
def test_numbers_that_break_arithmetic_are_rejected(price):
    (fault,) = faults(f'{{"price": {price}, "mw": 1}}', Block)
    assert fault.startswith("price: ")


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        ('{"mw": 1, "price": 1, "\\u006dw": 2}', "key 'mw' is given more than once"),
        ('{"a": ["\\ud800"]}', "a[0]: holds a lone surrogate, which is not text"),
        (b'{"a": "\xff"}', "not UTF-8 text (byte 7)"),
        ('{"a":\n}', "not valid JSON: line 2, column 1: Expecting value"),
        ("[" * 100_000, "nested more than 32 levels deep"),
        ("[" * 33 + "]" * 33, "nested more than 32 levels deep"),
        ("9" * 5000, "holds a number too long to read"),
        (" " * 1_000_001, "too large: 1,000,001 bytes, and the limit is 1,000,000"),
    ],
    ids=range(8),
)
def test_errors_of_form(text, fault):
    assert faults(text, Any) == [fault]


def test_nesting_up_to_the_limit_is_read():
    text = b"[" * MAX_DEPTH + b"]" * MAX_DEPTH
    assert convert(decode_json(text, Any, max_bytes=100), Any) == json.loads(text)


def test_convert_rejects_what_json_cannot_hold():
    with pytest.raises(BadInput, match="mw: nan is not a finite number"):
        convert({"price": 1, "mw": float("nan")}, Block)
    loop = []
    loop.append(loop)
    with pytest.raises(BadInput, match="nested"):
        convert(loop, Any)


WORDS = st.sampled_from(["type", "offer", "tick", "facility", "blocks", "price", "mw", "reserve"])
VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=4) | WORDS,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(WORDS, inner, max_size=4),
    max_leaves=10,
)


@given(VALUES)
def test_any_value_is_read_or_rejected_with_a_reason(value):
    text = json.dumps(value).encode()
    for read in (lambda: convert(value, Offer), lambda: decode_json(text, Offer, max_bytes=10**6)):
        try:
            assert isinstance(read(), Offer)
        except BadInput as error:
            assert error.faults
            assert str(error).encode()
