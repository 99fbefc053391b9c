"""The columns of the `units` and `storage` tables, which `layouts` declares.

They have their own module only because there are so many. The two tables share columns such as a
facility's owner, node and ramp rates.
"""

from openswem.market.events.fleet import MAX_MINIMUM_HOURS
from openswem.market.offers.offer_checks import CLAUSES
from swem.readers.folder.fields import (
    choice_field,
    make_field,
    name_field,
    number_field,
    share_field,
    signed_field,
    table_layout,
)
from swem.readers.tables import cells

MAX_PAIRS = CLAUSES["energy"].max_pairs  # 5.2.2.4
STEPS = [(f"price_{n}", f"heat_rate_{n}", f"mw_{n}") for n in range(1, MAX_PAIRS + 1)]

FACILITY = name_field(
    "facility, unit, generator, battery, name, id", "The facility's name.", needed=True
)
_FACILITY_COLUMNS = (
    FACILITY,
    name_field(
        "participant, owner, company", "The facility's owner. Default: the facility's own name."
    ),
    name_field(
        "account",
        "The settlement account to use, if the owner has several. Default: the owner's own.",
    ),
    name_field(
        "node, bus",
        "The node to which the facility connects. Required if the market has several nodes.",
    ),
    name_field(
        "technology, generation type, carrier",
        "A label of your choice, by which reports group facilities. Default: the fuel.",
    ),
    name_field(
        "fuel",
        "The name of a row of `fuels`. Without a heat rate or other fuel use, it is only a label.",
    ),
    make_field(
        "active, in service", cells.yes_or_no, about="`no` leaves the facility out of the market."
    ),
    make_field("retired", cells.yes_or_no, about="`yes` leaves the facility out of the market."),
    name_field(
        "status",
        "A word such as `retired`, `inactive` or `mothballed` leaves the facility out of the"
        " market.",
    ),
    number_field(
        "ramp_mw_per_min, ramp, ramp rate",
        "MW/min",
        "The ramp rate, both up and down. Default: no limit.",
    ),
    number_field(
        "ramp_up_mw_per_min, ramp up", "MW/min", "The upward ramp rate. Default: `ramp_mw_per_min`."
    ),
    number_field(
        "ramp_down_mw_per_min, ramp down",
        "MW/min",
        "The downward ramp rate. Default: `ramp_mw_per_min`.",
    ),
    signed_field(
        "start_mw, starting output",
        "MW",
        "The output at the start of the first period. Without it, that period has no ramp limit.",
    ),
    choice_field(
        "risk",
        "How reserve must cover the facility's loss: `primary` (default) if it can trip on its"
        " own, `secondary` if it trips only along with another unit, or `none`.",
        *("primary", "secondary", "none"),
    ),
    signed_field(
        "variable_cost, vom, variable o&m, variable om",
        "$/MWh",
        "The cost of each MWh supplied, excluding fuel and carbon.",
    ),
    share_field(
        "forced_outage_rate",
        "The share of time for which the facility is on forced outage in Monte Carlo samples.",
    ),
    number_field(
        "mean_outage_hours",
        "h",
        "The mean length of a forced outage in Monte Carlo samples.",
        above_zero=True,
    ),
)
UNITS = table_layout(
    "units",
    *_FACILITY_COLUMNS,
    number_field(
        "capacity_mw, max mw, p nom",
        "MW",
        "The maximum output. For a load, the most that it can curtail.",
        required=True,
    ),
    signed_field(
        "price, offer price, marginal cost, cost",
        "$/MWh",
        "The price at which the unit offers all of its capacity, in every period.",
    ),
    number_field(
        "heat_rate",
        "",
        "The fuel burnt for each MWh, in the unit in which `fuels` gives its price.",
    ),
    *(
        field
        for price, heat_rate, mw in STEPS
        for field in (
            signed_field(
                price,
                "$/MWh",
                "The price of one step of the offer, instead of `price`. Prices rise from"
                " step to step (or fall, for a load).",
            ),
            number_field(
                heat_rate,
                "",
                "The incremental heat rate of one step, instead of `heat_rate`. Steps start"
                " from 0 MW, and the rates must not fall.",
            ),
            number_field(mw, "MW", "The width of the step that has the same number."),
        )
    ),
    number_field(
        "no_load_fuel", "", "The fuel burnt in each hour of running, whatever the output."
    ),
    number_field(
        "no_load_cost",
        "",
        "The dollars spent in each hour of running, excluding `no_load_fuel`.",
    ),
    number_field("start_fuel, startup fuel", "", "The fuel burnt on each start.", high=1e9),
    number_field(
        "start_cost, startup cost",
        "$",
        "The cost of each start, excluding `start_fuel`.",
        high=1e9,
    ),
    number_field(
        "min_up_hours, min up, min up time",
        "h",
        "The minimum up time: how long the unit must run once it has started.",
        high=MAX_MINIMUM_HOURS,
    ),
    number_field(
        "min_down_hours, min down, min down time",
        "h",
        "The minimum down time: how long the unit must stay off once it has stopped.",
        high=MAX_MINIMUM_HOURS,
    ),
    choice_field(
        "kind",
        "`generator` (default), `import` or `load`. `settlement_only` and `pseudo` facilities"
        " are metered but not dispatched.",
        *("generator", "import", "load", "settlement_only", "pseudo"),
    ),
    number_field(
        "min_stable_load_mw, minimum stable load, min mw, msl",
        "MW",
        "The minimum stable load. The unit runs at this output or above, or not at all.",
    ),
    number_field(
        "total_load_mw",
        "MW",
        "A load's total consumption, which is part of `demand`. Default: `capacity_mw`.",
    ),
    name_field("zone", "The name of a load's zone."),
    make_field(
        "embedded",
        cells.yes_or_no,
        about="`yes` for embedded generation, which mainly supplies its owner's own load.",
    ),
    make_field(
        "damping",
        cells.yes_or_no,
        about=(
            "`yes` for a damping generator, whose output falls after another unit trips (see"
            " `gt_damping` in `requirements`)."
        ),
    ),
    key=("facility",),
)
STORAGE = table_layout(
    "storage",
    *_FACILITY_COLUMNS,
    number_field(
        "capacity_mw, discharge mw, power, mw",
        "MW",
        "The maximum rate of discharge.",
        needed=True,
    ),
    number_field(
        "energy_mwh, mwh",
        "MWh",
        "The energy that the battery can store.",
        needed=True,
        above_zero=True,
    ),
    number_field("charge_mw", "MW", "The maximum rate of charge. Default: `capacity_mw`."),
    share_field(
        "efficiency, round trip efficiency, round trip, rte",
        "The round-trip efficiency, which is split evenly between charging and discharging."
        " Default: 1.",
        above_zero=True,
    ),
    share_field(
        "charge_efficiency, efficiency store",
        "The efficiency of charging. Use it instead of `efficiency`. Default: 1.",
        above_zero=True,
    ),
    share_field(
        "discharge_efficiency, efficiency dispatch",
        "The efficiency of discharging. Use it instead of `efficiency`. Default: 1.",
        above_zero=True,
    ),
    share_field(
        "state_of_charge, starting state of charge, soc",
        "The initial state of charge, as a share of `energy_mwh`. Default: the minimum.",
    ),
    share_field(
        "min_state_of_charge, minimum state of charge, min soc",
        "The lowest state of charge allowed, as a share of `energy_mwh`. Default: 0.",
    ),
    share_field(
        "max_state_of_charge, maximum state of charge, max soc",
        "The highest state of charge allowed, as a share of `energy_mwh`. Default: 1.",
    ),
    signed_field(
        "charge_price",
        "$/MWh",
        "The battery offers to charge whenever the price is at or below this.",
    ),
    signed_field(
        "discharge_price",
        "$/MWh",
        "The battery offers to discharge whenever the price is at or above this.",
    ),
    key=("facility",),
)
