# Runs a market on one machine. docs/operations.md explains how to use it, and what is untested.
# Kafka and Dagster have no authentication here, so every port is published on 127.0.0.1 only.
name: openswem

x-logging: &logging # at most 50 MB for each container
  driver: json-file
  options: {max-size: 10m, max-file: "5"}

x-swem: &swem
  build: .
  logging: *logging
  init: true
  restart: unless-stopped
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  environment:
    SWEM_DATA: /data
    SWEM_SETTLED_BY: dagster # the clock and the console only load the warehouse
    SWEM_KAFKA: kafka:9092
    SWEM_KAFKA_MARKET: swem
    SWEM_KAFKA_OWN_WORKERS: "false" # otherwise a client would start a worker during a restart
  volumes: ["data:/data"]

x-checks: &checks
  interval: 10s
  timeout: 10s
  retries: 6
  start_period: 60s

x-heartbeat: &heartbeat
  <<: *checks
  test: [CMD-SHELL, "find /tmp/heartbeat -mmin -1 | grep -q ."]

x-after-workers: &after-workers
  market: {condition: service_healthy}
  clearing: {condition: service_healthy}

services:
  kafka:
    image: apache/kafka:4.1.1
    restart: unless-stopped
    logging: *logging
    ports: ["127.0.0.1:29092:29092"]
    volumes: ["kafka:/var/lib/kafka/data"]
    environment:
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LISTENERS: SERVICES://:9092,HOST://:29092,CONTROLLER://localhost:9093
      KAFKA_ADVERTISED_LISTENERS: SERVICES://kafka:9092,HOST://127.0.0.1:29092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: SERVICES:PLAINTEXT,HOST:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: SERVICES
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false"
      KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS: 0
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: 1
      KAFKA_LOG_FLUSH_INTERVAL_MESSAGES: 1 # with no replica, only the disk makes a record durable
    healthcheck:
      <<: *checks
      test: [CMD, /opt/kafka/bin/kafka-broker-api-versions.sh, --bootstrap-server, "localhost:9092"]

  market:
    <<: *swem
    command: [swem, worker, market, --heartbeat, /tmp/heartbeat]
    healthcheck: *heartbeat
    depends_on:
      kafka: {condition: service_healthy}

  clearing: # docker compose up --scale clearing=4
    <<: *swem
    command: [swem, worker, clearing, --heartbeat, /tmp/heartbeat]
    healthcheck: *heartbeat
    depends_on:
      market: {condition: service_healthy}

  clock:
    <<: *swem
    command: [swem, run, --catch-up, --heartbeat, /tmp/heartbeat]
    healthcheck: *heartbeat
    depends_on: *after-workers

  dagster: # the daemon, the web server and one code server; if one stops, all three restart
    <<: *swem
    command: [swem, dagster, --host, 0.0.0.0, --port, "3000"]
    ports: ["127.0.0.1:3000:3000"]
    depends_on: *after-workers
    healthcheck:
      <<: *checks
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:3000/server_info')"]

  console: # /healthz reports that it is up, and /readyz that the market can trade
    <<: *swem
    command: [swem, serve, --host, 0.0.0.0, --port, "8000", --allow-host, localhost]
    ports: ["127.0.0.1:8000:8000"]
    depends_on: *after-workers
    healthcheck:
      <<: *checks
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:8000/healthz')"]

volumes:
  data:
  kafka:
