# Prometheus alert rules for one live market. docs/monitoring.md says what to do about each.
# They expect the console's /metrics to be scraped at least every 30 s, under the job name openswem.
groups:
  - name: openswem
    rules:
      - alert: SwemConsoleDown
        expr: up{job="openswem"} == 0 or absent(up{job="openswem"})
        for: 1m
        labels: {severity: page}
        annotations:
          summary: The console does not answer, so no other alert can fire.

      - alert: SwemMarketNotReady
        expr: swem_ready == 0
        for: 30s
        labels: {severity: page}
        annotations:
          summary: The market cannot trade. /readyz says why.

      - alert: SwemBrokerDown
        expr: swem_broker_up == 0 and swem_wall_clock == 1
        for: 30s
        labels: {severity: page}
        annotations:
          summary: The Kafka broker does not answer.

      - alert: SwemWorkerMissing
        expr: swem_workers == 0 and ignoring (role) swem_wall_clock == 1
        for: 30s
        labels: {severity: page}
        annotations:
          summary: No {{ $labels.role }} worker is running.

      - alert: SwemClockStopped
        expr: time() - swem_market_time_seconds > 120 and swem_wall_clock == 1
        labels: {severity: page}
        annotations:
          summary: The market's clock has not ticked for two minutes.

      - alert: SwemRealTimeRunMissed
        expr: increase(swem_missed_deadlines_total{kind="real_time"}[30m]) > 0
        labels: {severity: page}
        annotations:
          summary: A real-time run failed or was late in the last half hour.

      - alert: SwemForecastRunsFailing
        expr: increase(swem_failed_runs_total{kind!="real_time"}[2h]) > 0
        labels: {severity: ticket}
        annotations:
          summary: A {{ $labels.kind }} run failed in the last two hours.

      - alert: SwemLoadForecastMissingSoon
        expr: swem_missing_forecast_periods{within="2h"} > 0
        for: 1m
        labels: {severity: page}
        annotations:
          summary: Periods of the next two hours have no load forecast, and their runs will fail.

      - alert: SwemLoadForecastMissing
        expr: swem_missing_forecast_periods{within="36h"} > 0
        for: 30m
        labels: {severity: ticket}
        annotations:
          summary: Periods that the pre-dispatch schedule covers have no load forecast.

      - alert: SwemStatementsBlocked
        expr: swem_blocked_statements{due="true"} > 0
        for: 15m
        labels: {severity: ticket}
        annotations:
          summary: A statement is due, and a missing or implausible input blocks it.

      - alert: SwemSettlementStalled
        expr: swem_unsettled_days > 0
        for: 30m
        labels: {severity: ticket}
        annotations:
          summary: Trading days have waited half an hour to be settled. Is Dagster running?

      - alert: SwemWarehouseUnreadable
        expr: swem_warehouse_up == 0
        for: 15m
        labels: {severity: ticket}
        annotations:
          summary: The console cannot bring the warehouse up to date. Its log says why.
