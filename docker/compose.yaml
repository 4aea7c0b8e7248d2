# Simulated ticks through Kafka to the dashboard:
#   TICKRATIO_TOKEN=... docker compose --file docker/compose.yaml up --build
name: tickratio

x-tickratio: &tickratio
  build: {context: .., dockerfile: docker/Dockerfile}
  volumes: ["data:/data"]
  cap_drop: [ALL]
  init: true

services:
  kafka:
    image: apache/kafka:4.4.0
    ports: ["127.0.0.1:9092:9092"]
    volumes: ["kafka:/var/lib/kafka/data"]
    environment:
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LISTENERS: INSIDE://:19092,OUTSIDE://:9092,CONTROLLER://:9093
      KAFKA_ADVERTISED_LISTENERS: INSIDE://kafka:19092,OUTSIDE://127.0.0.1:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: INSIDE:PLAINTEXT,OUTSIDE:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: INSIDE
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: 1
      KAFKA_LOG_DIRS: /var/lib/kafka/data
    healthcheck:
      test: /opt/kafka/bin/kafka-topics.sh --bootstrap-server localhost:19092 --create --if-not-exists --topic ticks --partitions 3
      interval: 10s
      timeout: 20s
      retries: 12

  # Once only: the same ticks sent again would all be too late. `down --volumes` starts afresh.
  publisher:
    <<: *tickratio
    depends_on: {kafka: {condition: service_healthy}}
    entrypoint: [sh, -c]
    command:
      - >-
        test -d /data/ticks ||
        { tickratio simulate --out /data/ticks --stocks 3 --days 10 &&
        tickratio publish /data/ticks --brokers kafka:19092 --topic ticks --speed 100; }

  processor:
    <<: *tickratio
    depends_on: {kafka: {condition: service_healthy}}
    restart: unless-stopped
    stop_grace_period: 60s
    command: >-
      live --brokers kafka:19092 --topic ticks --params /data/fits --out /data/run
      --out-topic forecasts --dead-letter-topic dead-letters --no-refit --simulated

  refit:
    <<: *tickratio
    depends_on: [processor]
    restart: unless-stopped
    entrypoint: [sh, -c]
    command:
      - while sleep 60; do tickratio fit /data/run --params /data/fits --latest; done

  dashboard:
    <<: *tickratio
    volumes: ["data:/data:ro"]
    restart: unless-stopped
    ports: ["127.0.0.1:8050:8050"]
    environment:
      TICKRATIO_TOKEN: ${TICKRATIO_TOKEN:?choose a token for the dashboard}
    command: dashboard /data/run --host 0.0.0.0 --port 8050

  prometheus:
    image: prom/prometheus:v3.5.0
    profiles: [monitoring]
    ports: ["127.0.0.1:9090:9090"]
    volumes: ["./prometheus.yml:/etc/prometheus/prometheus.yml:ro", "./alerts.yml:/etc/prometheus/alerts.yml:ro"]
    # Prometheus runs as nobody, and Compose would make the file root's alone.
    secrets: [{source: token, uid: "65534", gid: "65534", mode: 0444}]

secrets:
  token: {environment: TICKRATIO_TOKEN}

volumes:
  data:
  kafka:
