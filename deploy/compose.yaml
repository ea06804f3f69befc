# A trial on one machine: docker compose --file deploy/compose.yaml up --build
# Nothing here asks for a password, so every port is published on loopback only.
name: orderloom

x-service: &service
  image: orderloom:0.1.0
  read_only: true
  tmpfs: [/tmp]
  stop_grace_period: 40s
  environment:
    ORDERLOOM_HOST: 0.0.0.0
    ORDERLOOM_ALLOW_UNAUTHENTICATED: "true"
    ORDERLOOM_DATABASE_URL: postgresql://orderloom@postgres/orderloom
    ORDERLOOM_KAFKA_SERVERS: kafka:19092
    ORDERLOOM_MIGRATE_ON_START: "false"
  depends_on:
    migrate: {condition: service_completed_successfully}
    kafka: {condition: service_started}

services:
  migrate:
    <<: *service
    build: {context: .., dockerfile: deploy/Dockerfile}
    command: [migrate]
    depends_on:
      postgres: {condition: service_healthy}
  order-acceptance:
    <<: *service
    command: [serve, order-acceptance]
    ports: ["127.0.0.1:50051:50051"]
  aggregate-scheduling:
    <<: *service
    command: [serve, aggregate-scheduling]
    ports: ["127.0.0.1:50052:50051"]
  supply-portfolio:
    <<: *service
    command: [serve, supply-portfolio]
    ports: ["127.0.0.1:50053:50051"]
  machine-scheduling:
    <<: *service
    command: [serve, machine-scheduling]
    ports: ["127.0.0.1:50054:50051"]
  console:
    <<: *service
    command: [console]
    ports: ["127.0.0.1:8080:8080"]
    environment:
      ORDERLOOM_HOST: 0.0.0.0
      ORDERLOOM_ALLOW_UNAUTHENTICATED: "true"
      ORDERLOOM_SERVER: order-acceptance:50051,aggregate-scheduling:50051,supply-portfolio:50051,machine-scheduling:50051

  kafka:
    image: apache/kafka:4.0.0
    ports: ["127.0.0.1:9092:9092"]
    volumes: ["kafka:/var/lib/kafka/data"]
    environment:
      KAFKA_NODE_ID: "1"
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LISTENERS: INSIDE://:19092,OUTSIDE://:9092,CONTROLLER://:9093
      KAFKA_ADVERTISED_LISTENERS: INSIDE://kafka:19092,OUTSIDE://127.0.0.1:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: INSIDE:PLAINTEXT,OUTSIDE:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: INSIDE
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@kafka:9093
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: "1"
      KAFKA_LOG_DIRS: /var/lib/kafka/data
  postgres:
    image: postgres:16
    volumes: ["postgres:/var/lib/postgresql/data"]
    environment: {POSTGRES_USER: orderloom, POSTGRES_HOST_AUTH_METHOD: trust}
    healthcheck:
      test: [CMD, pg_isready, --host=127.0.0.1, --username=orderloom]
      interval: 2s
      retries: 30
  prometheus:
    image: prom/prometheus:v3.5.0
    ports: ["127.0.0.1:9090:9090"]
    volumes:
      - ./monitoring/prometheus.yaml:/etc/prometheus/prometheus.yml:ro
      - ./monitoring/alerts.yaml:/etc/prometheus/alerts.yaml:ro
  grafana:
    image: grafana/grafana:12.0.0
    ports: ["127.0.0.1:3000:3000"]
    environment: {GF_AUTH_ANONYMOUS_ENABLED: "true"}
    volumes:
      - ./monitoring/grafana/datasource.yaml:/etc/grafana/provisioning/datasources/orderloom.yaml:ro
      - ./monitoring/grafana/provider.yaml:/etc/grafana/provisioning/dashboards/orderloom.yaml:ro
      - ./monitoring/grafana/dashboard.json:/var/lib/grafana/dashboards/orderloom.json:ro

volumes:
  kafka:
  postgres:
