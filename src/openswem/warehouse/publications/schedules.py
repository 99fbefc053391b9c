"""What is published of each schedule: totals and prices, but no facility's quantities."""

_TOTALS = """
    trading_date, period, run_id, kind, scenario, load_mw, curtailed_mw, solar_mw, losses_mw, usep,
    cusep, lcp, regulation_price, regulation_requirement_mw, regulation_shortfall_mw,
    energy_shortfall_mw, security_constraints, estimated_heur
"""
_RESERVE = """
    trading_date, period, run_id, reserve_class, reserve_group, price, requirement_mw, shortfall_mw
"""
_OF_REAL_TIME = "trading_date = $1 AND kind = 'real_time'"
# A forecast is released whole, when its run ends.
_OF_FORECASTS = """
    trading_date = $1 AND kind <> 'real_time'
    AND run_id IN (SELECT run_id FROM runs WHERE status <> 'running')
"""

REAL_TIME = f"SELECT {_TOTALS} FROM schedules WHERE {_OF_REAL_TIME} ORDER BY ALL"
REAL_TIME_RESERVE = f"SELECT {_RESERVE} FROM reserve_schedules WHERE {_OF_REAL_TIME} ORDER BY ALL"
MEP = "FROM facility_prices WHERE trading_date = $1 ORDER BY ALL"
FORECAST = f"SELECT {_TOTALS} FROM schedules WHERE {_OF_FORECASTS} ORDER BY ALL"
FORECAST_RESERVE = f"SELECT {_RESERVE} FROM reserve_schedules WHERE {_OF_FORECASTS} ORDER BY ALL"
FORECAST_MEP = f"""
    SELECT trading_date, period, run_id, facility, mep FROM forecast_dispatch
    WHERE service = 'energy' AND {_OF_FORECASTS} ORDER BY ALL
"""
GATE_CLOSURE = "FROM gate_closure WHERE trading_date = $1 ORDER BY ALL"
