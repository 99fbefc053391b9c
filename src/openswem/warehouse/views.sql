-- The views of `swem sql`, over the tables of the `stored` schema. docs/sql.md describes them.
-- A view may use those above it.

CREATE VIEW price_versions AS
SELECT trading_date, period, version, basis, usep, rusep, cusep, lcp, regulation_price,
       demand_mw, solar_mw, tpc_active, run_id, set_at
FROM stored.prices
ORDER BY trading_date, period, version;

CREATE VIEW price_cap AS
SELECT trading_date, period, map, mapt, tpc_active FROM stored.price_cap
ORDER BY trading_date, period;

CREATE VIEW price_status AS
SELECT trading_date, period, status, reason FROM stored.price_statuses
QUALIFY row_number() OVER (PARTITION BY trading_date, period ORDER BY position DESC, status) = 1
ORDER BY trading_date, period;

CREATE VIEW schedule_notes AS
SELECT * EXCLUDE (position) FROM stored.schedule_notes;

CREATE VIEW prices AS
SELECT trading_date, period, usep, rusep, demand_mw, tpc_active, cusep, lcp, regulation_price,
       solar_mw, map, mapt, coalesce(status, 'open') AS status, version, basis, run_id,
       coalesce(loss_correction_halted, false) AS loss_correction_halted, notes
FROM (
    FROM price_versions
    QUALIFY version = max(version) OVER (PARTITION BY trading_date, period)
)
LEFT JOIN schedule_notes USING (trading_date, period, run_id)
LEFT JOIN (SELECT trading_date, period, map, mapt FROM price_cap) USING (trading_date, period)
LEFT JOIN price_status USING (trading_date, period)
ORDER BY trading_date, period;

CREATE VIEW facility_prices AS
SELECT trading_date, period, facility, mep FROM stored.facility_prices
SEMI JOIN prices USING (trading_date, period, version);

CREATE VIEW reserve_prices AS
SELECT trading_date, period, reserve_class, reserve_group, price FROM stored.reserve_prices
SEMI JOIN prices USING (trading_date, period, version);

CREATE VIEW schedules AS
SELECT result.* EXCLUDE (position),
       coalesce(loss_correction_halted, false) AS loss_correction_halted, loss_error_mw, notes
FROM stored.results AS result LEFT JOIN schedule_notes USING (trading_date, period, run_id)
ORDER BY trading_date, position, period;

CREATE VIEW forecasts AS
FROM schedules WHERE kind NOT IN ('real_time', 'rerun');

CREATE VIEW reserve_schedules AS
SELECT * EXCLUDE (position) FROM stored.reserve_results;

CREATE VIEW all_runs AS
SELECT run_id, started.kind, started.scenario, started.trading_date, started.first_period,
       started.last_date, started.last_period, coalesce(ended.status, 'running') AS status,
       ended.reason, ended.late, started.happened_at AS started_at, ended.happened_at AS ended_at,
       coalesce(periods, 0) AS periods, solve_seconds, solver, started.basis, started.position,
       coalesce(halted, 0) AS periods_with_loss_correction_halted
FROM (FROM stored.run_events WHERE status = 'running') AS started
LEFT JOIN (FROM stored.run_events WHERE status <> 'running') AS ended USING (run_id)
LEFT JOIN (
    SELECT run_id, count(*) AS periods, round(sum(solve_seconds), 4) AS solve_seconds,
           max(solver) AS solver
    FROM stored.results GROUP BY run_id
) USING (run_id)
LEFT JOIN (
    SELECT run_id, count(*) AS halted FROM schedule_notes WHERE loss_correction_halted GROUP BY ALL
) USING (run_id)
ORDER BY started.position, run_id;

CREATE VIEW runs AS
SELECT * EXCLUDE (basis) FROM all_runs WHERE kind <> 'rerun';

CREATE VIEW reruns AS
SELECT * EXCLUDE (kind, scenario) FROM all_runs WHERE kind = 'rerun';

CREATE VIEW dispatch AS
SELECT trading_date, period, facility, service, mw, reserve_group, curtailed_mwh, run_id
FROM stored.dispatch WHERE kind = 'real_time' AND mw IS NOT NULL;

CREATE VIEW forecast_dispatch AS
SELECT trading_date, period, facility, service, mw, mep, run_id, kind FROM stored.forecast_dispatch;

CREATE VIEW state_of_charge AS
SELECT trading_date, period, facility, mw, start_state AS start_state_of_charge,
       state AS state_of_charge, round(state * energy_mwh, 6) AS stored_mwh, energy_mwh, run_id
FROM stored.storage WHERE kind = 'real_time';

CREATE VIEW forecast_state_of_charge AS
SELECT trading_date, period, facility, mw, state AS state_of_charge, run_id, kind
FROM stored.storage WHERE kind NOT IN ('real_time', 'rerun');

CREATE VIEW nodal_prices AS
SELECT trading_date, period, node, price, load_mw, shortfall_mw, run_id FROM stored.nodes
SEMI JOIN prices USING (trading_date, period, run_id);

CREATE VIEW flows AS
SELECT * EXCLUDE (position, kind) FROM stored.flows WHERE kind = 'real_time';

CREATE VIEW binding_constraints AS
SELECT * EXCLUDE (position, kind) FROM stored.constraints
SEMI JOIN prices USING (trading_date, period, run_id);

CREATE VIEW offers AS
SELECT * EXCLUDE (position, kind) FROM stored.offers WHERE kind = 'real_time';

CREATE VIEW receipts AS
SELECT * EXCLUDE (trading_date) FROM stored.receipts;

CREATE VIEW invalidated_bids AS
SELECT trading_date AS invalidated_on, * EXCLUDE (trading_date, position)
FROM stored.invalidated_bids;

CREATE VIEW reinstated_bids AS
SELECT trading_date AS reinstated_on, * EXCLUDE (trading_date, position)
FROM stored.reinstated_bids;

CREATE VIEW capability_decisions AS
SELECT * EXCLUDE (trading_date) FROM stored.capability_decisions;

CREATE VIEW line_flow_requests AS
FROM stored.line_flow_requests;

CREATE VIEW gate_closure AS
SELECT * EXCLUDE (position) FROM stored.gate_closure;

CREATE VIEW advisories AS
SELECT issued.* EXCLUDE (position), withdrawn_at
FROM stored.advisories AS issued LEFT JOIN stored.advisory_withdrawals USING (advisory_id)
ORDER BY issued.position, advisory_id;

CREATE VIEW facts AS
SELECT position, received_at, type, body::JSON AS body FROM stored.facts;

CREATE VIEW participants AS
SELECT body ->> 'participant' AS participant, body ->> 'name' AS name, body ->> 'role' AS role,
       coalesce((body ->> 'registered')::BOOLEAN, true) AS registered
FROM facts WHERE type = 'participant_registered'
QUALIFY row_number() OVER (
    PARTITION BY participant ORDER BY (body ->> 'effective_from') DESC, position DESC
) = 1
ORDER BY participant;

CREATE VIEW facilities AS
SELECT body ->> 'facility' AS facility, body ->> 'participant' AS participant,
       coalesce(body ->> 'account', body ->> 'participant') AS account, body ->> 'kind' AS kind,
       body ->> 'node' AS node, body ->> 'generation_type' AS generation_type,
       coalesce((body ->> 'embedded')::BOOLEAN, false) AS embedded,
       coalesce((body ->> 'registered')::BOOLEAN, true) AS registered
FROM facts WHERE type = 'facility_registered'
QUALIFY row_number() OVER (
    PARTITION BY facility ORDER BY (body ->> 'effective_from') DESC, position DESC
) = 1
ORDER BY facility;

CREATE VIEW metering AS
SELECT * EXCLUDE (position) FROM stored.meters
QUALIFY position = max(position) OVER (PARTITION BY trading_date, period, quantity, subject);

CREATE VIEW contracts AS
SELECT * EXCLUDE (position) FROM stored.contracts
QUALIFY position = max(position) OVER (PARTITION BY trading_date, kind, contract);

CREATE VIEW statements AS
SELECT trading_date, version, kind, issued_at, position,
       coalesce(reason, 'Issued under earlier rules, which recorded no reason.') AS reason,
       coalesce(metered_as_scheduled, false) AS metered_as_scheduled, notes
FROM stored.statements
ORDER BY trading_date, version;

CREATE VIEW statement_lines AS
SELECT * EXCLUDE (note), note FROM stored.lines;

CREATE VIEW settlement_lines AS
SELECT * EXCLUDE (note), note FROM latest.lines;

CREATE VIEW statement_changes AS
SELECT trading_date, version, period, account, charge, subject,
       coalesce(sum(amount) FILTER (NOT earlier), 0) - coalesce(sum(amount) FILTER (earlier), 0)
           AS change,
       sum(amount) FILTER (earlier) AS amount_before, sum(amount) FILTER (NOT earlier) AS amount
FROM (
    SELECT *, false AS earlier FROM stored.lines WHERE version > 1
    UNION ALL BY NAME
    SELECT * REPLACE (version + 1 AS version), true AS earlier FROM stored.lines WHERE version > 0
)
SEMI JOIN statements USING (trading_date, version)
GROUP BY trading_date, version, period, account, charge, subject
HAVING change <> 0
ORDER BY ALL;

CREATE VIEW statement_blockers AS
FROM stored.blockers;

CREATE VIEW settlement_rates AS
FROM latest.rates;

CREATE VIEW runway AS
FROM latest.runway;

CREATE VIEW compensation AS
FROM latest.compensation;

CREATE VIEW under_consumption AS
SELECT trading_date, period, account, subject AS facilities, -quantity AS shortfall_mwh,
       price AS penalty_per_mwh, amount, note
FROM settlement_lines WHERE charge = 'under_consumption_penalty' AND quantity IS NOT NULL
ORDER BY trading_date, period, account;

CREATE VIEW monthly_uplift AS
SELECT trading_date AS month, * EXCLUDE (trading_date) FROM stored.monthly_uplift ORDER BY month;

CREATE VIEW failure_probabilities AS
SELECT trading_date AS month, * EXCLUDE (trading_date) FROM stored.failure_probabilities;
