-- The views of `swem sql`, which docs/sql.md describes. A view may use only the views above it.
-- `stored.TABLE` is the whole of a table in tables.py, and `latest.TABLE` is its rows for each
-- day's latest statement.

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

-- The views below give the fleet's costs, profit and emissions. They are not market rules.

CREATE VIEW commitment_plans AS
FROM stored.commitment_plans ORDER BY position;

CREATE VIEW commitment AS
SELECT trading_date, period, facility, mw AS planned_mw, mw > 0 AS is_on FROM stored.commitment
QUALIFY position = max(position) OVER (PARTITION BY trading_date, period);

CREATE VIEW facility_days AS
WITH dated AS MATERIALIZED (
    SELECT type, coalesce(body ->> 'facility', body ->> 'fuel', '') AS subject,
           (body ->> 'effective_from')::DATE AS since, body
    FROM facts
    WHERE type IN ('facility_registered', 'capability_approved', 'costs_declared', 'fuel_price_set',
                   'carbon_price_set')
    QUALIFY position = max(position) OVER (PARTITION BY type, subject, since)
)
SELECT trading_date, facility, owned.body ->> 'participant' AS participant,
       owned.body ->> 'kind' AS kind, owned.body ->> 'generation_type' AS technology,
       (able.body ->> 'max_mw')::DOUBLE AS capacity_mw,
       coalesce((able.body ->> 'min_stable_load_mw')::DOUBLE, 0) AS min_stable_load_mw,
       declared.body IS NOT NULL AS has_costs, declared.body ->> 'fuel' AS fuel,
       coalesce((burnt.body ->> 'price')::DOUBLE, 0) AS fuel_price,
       coalesce((burnt.body ->> 'co2_t')::DOUBLE, 0) AS fuel_co2_t,
       coalesce((carbon.body ->> 'price')::DOUBLE, 0) AS carbon_price,
       coalesce((declared.body ->> 'variable_cost')::DOUBLE, 0) AS variable_cost,
       coalesce((declared.body ->> 'no_load_fuel')::DOUBLE, 0) AS no_load_fuel,
       coalesce((declared.body ->> 'no_load_cost')::DOUBLE, 0) AS no_load_cost,
       coalesce((declared.body ->> 'start_fuel')::DOUBLE, 0) AS start_fuel,
       coalesce((declared.body ->> 'start_cost')::DOUBLE, 0) AS start_cost,
       coalesce((declared.body ->> '$.heat_rates[*].heat_rate')::DOUBLE[], []) AS heat_rates,
       coalesce((declared.body ->> '$.heat_rates[*].mw')::DOUBLE[], []) AS step_mw
FROM (SELECT DISTINCT trading_date FROM stored.prices)
CROSS JOIN (SELECT DISTINCT subject AS facility FROM dated WHERE type = 'facility_registered')
ASOF JOIN (FROM dated WHERE type = 'facility_registered') AS owned
    ON facility = owned.subject AND trading_date >= owned.since
ASOF LEFT JOIN (FROM dated WHERE type = 'capability_approved') AS able
    ON facility = able.subject AND trading_date >= able.since
ASOF LEFT JOIN (FROM dated WHERE type = 'costs_declared') AS declared
    ON facility = declared.subject AND trading_date >= declared.since
ASOF LEFT JOIN (FROM dated WHERE type = 'fuel_price_set') AS burnt
    ON (declared.body ->> 'fuel') = burnt.subject AND trading_date >= burnt.since
ASOF LEFT JOIN (FROM dated WHERE type = 'carbon_price_set') AS carbon
    ON trading_date >= carbon.since
WHERE (owned.body ->> 'kind') IN ('generator', 'import', 'storage')
  AND coalesce((owned.body ->> 'registered')::BOOLEAN, true);

CREATE VIEW availability AS
SELECT trading_date, period, facility, participant, capacity_mw,
       CASE WHEN limited.facility IS NULL THEN capacity_mw
            ELSE least(coalesce(limited.mw, 0), capacity_mw) END AS available_mw,
       CASE WHEN limited.mw IS NOT NULL THEN 'declared'
            WHEN limited.facility IS NOT NULL THEN 'outage' END AS limited_by
FROM facility_days
JOIN (SELECT DISTINCT trading_date, period FROM stored.prices) USING (trading_date)
LEFT JOIN stored.availability AS limited USING (trading_date, period, facility);

CREATE VIEW market_power AS
SELECT trading_date, period, participant, available_mw, demand_mw,
       round((total_mw - available_mw) / nullif(demand_mw, 0), 6) AS rsi,
       coalesce(round(total_mw - available_mw, 6) < demand_mw AND available_mw > 0, false)
           AS is_pivotal,
       round(available_mw / nullif(total_mw, 0), 6) AS capacity_share,
       round(sum((100 * available_mw / nullif(total_mw, 0)) ** 2)
             OVER (PARTITION BY trading_date, period), 2) AS hhi
FROM (
    SELECT trading_date, period, participant, coalesce(sum(available_mw), 0) AS available_mw,
           sum(coalesce(sum(availability.available_mw), 0))
               OVER (PARTITION BY trading_date, period) AS total_mw
    FROM availability GROUP BY trading_date, period, participant
)
JOIN (SELECT trading_date, period, demand_mw FROM prices) USING (trading_date, period)
ORDER BY trading_date, period, participant;

-- Quantities and revenue come from the latest statement or, until there is one, from the schedule.
CREATE VIEW earnings AS
WITH billed AS (
    SELECT trading_date, period, charge, subject, sum(amount) AS amount
    FROM latest.lines WHERE charge IN ('reserve_credit', 'regulation_credit') GROUP BY ALL
), services AS (
    SELECT sold.trading_date, sold.period, facility,
           sum(coalesce(billed.amount, round(sold.mw / 2 * if(
               service = 'regulation', regulation_price, coalesce(of_group.price, of_class.price)
           ), 2)::DECIMAL(18, 2))) AS service_revenue
    FROM (FROM dispatch WHERE service = 'regulation' OR service LIKE 'reserve:%') AS sold
    JOIN prices USING (trading_date, period)
    LEFT JOIN reserve_prices AS of_group USING (trading_date, period, reserve_group)
    LEFT JOIN reserve_prices AS of_class
        ON (of_class.trading_date, of_class.period) = (sold.trading_date, sold.period)
       AND service = 'reserve:' || of_class.reserve_class
    LEFT JOIN billed
        ON (billed.trading_date, billed.period) = (sold.trading_date, sold.period)
       AND charge = if(service = 'regulation', 'regulation_credit', 'reserve_credit')
       AND subject = if(service = 'regulation', facility, facility || ' ' || service[9:])
    GROUP BY ALL
), gathered AS (
    -- Grouping a union of narrow rows takes a fraction of the memory that joining them would.
    SELECT trading_date, period, facility, any_value(mw) AS mw, any_value(mep) AS mep,
           sum(billed_mwh) AS billed_mwh, sum(amount)::DECIMAL(18, 2) AS amount,
           any_value(declared_mw) AS declared_mw, any_value(service_revenue) AS service_revenue
    FROM (
        SELECT trading_date, period, facility, mw FROM dispatch WHERE service = 'energy'
        UNION ALL BY NAME
        SELECT trading_date, period, facility, mep FROM facility_prices
        UNION ALL BY NAME
        SELECT trading_date, period, subject AS facility, quantity::DOUBLE AS billed_mwh, amount
        FROM latest.lines WHERE charge = 'energy_credit'
        UNION ALL BY NAME
        SELECT trading_date, period, facility, mw AS declared_mw FROM stored.availability
        UNION ALL BY NAME
        SELECT * REPLACE (service_revenue::DECIMAL(18, 2) AS service_revenue) FROM services
    )
    GROUP BY trading_date, period, facility
), produced AS (
    SELECT trading_date, period, facility, declared_mw,
           -- With `storage_charges_at_usep`, charging is billed as the account's withdrawal.
           mw < 0 AND billed_mwh = 0 AS is_bought_at_usep,
           coalesce(if(is_bought_at_usep, NULL, billed_mwh), mw / 2, 0) AS energy_mwh,
           coalesce(
               if(is_bought_at_usep, NULL, amount),
               round(energy_mwh * if(is_bought_at_usep, usep, mep), 2)::DECIMAL(18, 2), 0
           ) AS energy_revenue,
           coalesce(service_revenue, 0) AS service_revenue,
           (48 * (trading_date - DATE '2000-01-01') + period)::INTEGER AS place
    FROM gathered JOIN (SELECT trading_date, period, usep FROM prices) USING (trading_date, period)
), in_turn AS (
    -- No start is counted for a unit that runs in the market's first period, or after a gap.
    SELECT * EXCLUDE (place, is_bought_at_usep),
           lag(if(energy_mwh <= 0.0005, place, NULL))
               OVER (PARTITION BY facility ORDER BY place) = place - 1 AS was_off
    FROM produced
), running AS (
    SELECT *, energy_mwh > 0.0005 AS is_running,
           kind = 'generator' AND declared_mw IS NOT NULL AND min_stable_load_mw + start_cost = 0
               AND coalesce(list_max(heat_rates), 0) + start_fuel = 0 AS follows_weather,
           is_running AND kind = 'generator' AND NOT follows_weather AND coalesce(was_off, false)
               AS is_start
    FROM in_turn JOIN facility_days USING (trading_date, facility)
), costed AS (
    SELECT *,
           -- Each step adds its increase in heat rate to all the output above the step's start.
           coalesce(list_sum(list_transform(heat_rates, lambda rate, n:
               (rate - if(n = 1, 0, heat_rates[n - 1]))
               * greatest(energy_mwh - if(n = 1, 0, list_sum(step_mw[:n - 1])) / 2, 0)
           )), 0) + is_running::INTEGER * no_load_fuel / 2 + is_start::INTEGER * start_fuel
               AS fuel_used,
           variable_cost * greatest(energy_mwh, 0) + is_running::INTEGER * no_load_cost / 2
               + is_start::INTEGER * start_cost AS other_cost
    FROM running
)
SELECT trading_date, period, facility, participant, technology, kind, capacity_mw, energy_mwh,
       energy_revenue::DECIMAL(18, 2) AS energy_revenue,
       (energy_revenue + service_revenue)::DECIMAL(18, 2) AS revenue,
       if(has_costs, round(fuel_used * (fuel_price + fuel_co2_t * carbon_price) + other_cost, 2),
          NULL)::DECIMAL(18, 2) AS cost,
       (revenue - cost)::DECIMAL(18, 2) AS profit,
       if(has_costs, round(fuel_used * fuel_co2_t, 6), NULL) AS co2_t,
       if(has_costs, round(fuel_used, 6), NULL) AS fuel_used, fuel, is_running, is_start,
       round(if(follows_weather, greatest(
           floor(round(10 * least(declared_mw, capacity_mw), 5)) / 20 - energy_mwh, 0
       ), 0), 6) AS curtailed_mwh
FROM costed;

CREATE VIEW profits AS
FROM earnings WHERE cost IS NOT NULL;

-- Totals over all periods. Cost, profit and emissions are null unless every facility in the group
-- has declared its costs.
CREATE VIEW fleet_results AS
WITH each_facility AS (
    SELECT facility, participant, technology, sum(capacity_mw) / 2 AS capacity_mwh,
           sum(energy_mwh) AS net_mwh, sum(greatest(energy_mwh, 0)) AS generated_mwh,
           sum(if(energy_mwh > 0, energy_revenue, 0)) AS sales, sum(revenue) AS earned,
           if(count(cost) = count(*), sum(cost), NULL) AS spent, sum(co2_t) AS emitted_t,
           count(*) FILTER (is_start) AS started, sum(curtailed_mwh) AS spilled_mwh
    FROM earnings GROUP BY facility, participant, technology
)
SELECT CASE grouping(facility, participant, technology)
           WHEN 0 THEN 'facility' WHEN 5 THEN 'owner' WHEN 6 THEN 'technology' ELSE 'system'
       END AS level,
       facility, participant, technology,
       round(sum(capacity_mwh) / (SELECT count(*) / 2 FROM prices), 3) AS capacity_mw,
       round(sum(net_mwh), 3) AS energy_mwh,
       round(sum(generated_mwh) / nullif(sum(capacity_mwh), 0), 4) AS capacity_factor,
       round(sum(sales) / nullif(sum(generated_mwh), 0), 2) AS capture_price,
       sum(earned)::DECIMAL(18, 2) AS revenue,
       if(count(spent) = count(*), sum(spent), NULL)::DECIMAL(18, 2) AS cost,
       (revenue - cost)::DECIMAL(18, 2) AS profit,
       if(cost IS NULL, NULL, round(sum(emitted_t), 3)) AS co2_t,
       sum(started)::BIGINT AS starts, round(sum(spilled_mwh), 3) AS curtailed_mwh
FROM each_facility
GROUP BY GROUPING SETS ((facility, participant, technology), (participant), (technology), ())
ORDER BY level, facility, participant, technology;

CREATE VIEW facility_results AS
SELECT * EXCLUDE (level) FROM fleet_results WHERE level = 'facility' ORDER BY facility, participant;

CREATE VIEW owner_results AS
SELECT * EXCLUDE (level, facility, technology) FROM fleet_results WHERE level = 'owner'
ORDER BY participant;

CREATE VIEW technology_results AS
SELECT * EXCLUDE (level, facility, participant) FROM fleet_results WHERE level = 'technology'
ORDER BY technology;

-- The rent is the value of the energy that leaves a line, less that of the energy that enters it.
CREATE VIEW congestion_rent AS
SELECT trading_date, period, line, from_node, to_node, flow_mw,
       round(((flow_mw - loss_mw / 2) * far.price - (flow_mw + loss_mw / 2) * near.price) / 2, 2)
           ::DECIMAL(18, 2) AS rent
FROM (FROM stored.flows SEMI JOIN prices USING (trading_date, period, run_id))
JOIN (SELECT trading_date, period, node AS from_node, price FROM nodal_prices) AS near
    USING (trading_date, period, from_node)
JOIN (SELECT trading_date, period, node AS to_node, price FROM nodal_prices) AS far
    USING (trading_date, period, to_node);
