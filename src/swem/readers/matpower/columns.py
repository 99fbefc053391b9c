"""MATPOWER's names for the columns of its matrices."""

COLUMNS = {
    "bus": "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN"
    " LAM_P LAM_Q MU_VMAX MU_VMIN",
    "gen": "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN PC1 PC2 QC1MIN QC1MAX QC2MIN"
    " QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF MU_PMAX MU_PMIN MU_QMAX MU_QMIN",
    "branch": "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS ANGMIN ANGMAX"
    " PF QF PT QT MU_SF MU_ST MU_ANGMIN MU_ANGMAX",
    "gencost": "MODEL STARTUP SHUTDOWN NCOST COST",
    "dcline": "F_BUS T_BUS BR_STATUS PF PT QF QT VF VT PMIN PMAX QMINF QMAXF QMINT QMAXT"
    " LOSS0 LOSS1 MU_PMIN MU_PMAX MU_QMINF MU_QMAXF MU_QMINT MU_QMAXT",
}
BUS_TYPES = {"PQ": 1, "PV": 2, "REF": 3, "NONE": 4}
COST_MODELS = {"PW_LINEAR": 1, "POLYNOMIAL": 2}


def numbered(matrix: str) -> dict[str, int]:
    """Counted from 1."""
    return {name: number for number, name in enumerate(COLUMNS[matrix].split(), start=1)}


def _in_order(matrix: str, *spans: tuple[int, int]) -> dict[str, int]:
    columns = list(numbered(matrix).items())
    return dict(column for first, last in spans for column in columns[first - 1 : last])


# What each function returns, in its order, which is not always that of the columns.
INDEX_FUNCTIONS = {
    "idx_bus": BUS_TYPES | numbered("bus"),
    "idx_gen": _in_order("gen", (1, 10), (22, 25), (11, 21)),
    "idx_brch": _in_order("branch", (1, 11), (14, 19), (12, 13), (20, 21)),
    "idx_cost": COST_MODELS | numbered("gencost"),
}
