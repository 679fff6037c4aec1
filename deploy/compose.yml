# Two daemons, PostgreSQL and Mosquitto on one machine. docs/operations.md has the steps.
# It has never been run, since the image has never been built.
name: spotpilot

x-spotpilot: &spotpilot
  image: spotpilot
  volumes: [data:/data]
  depends_on:
    postgres: {condition: service_healthy}

x-settings: &settings
  SPOTPILOT_DATABASE_URL: postgresql://spotpilot:${POSTGRES_PASSWORD:?}@postgres/spotpilot

services:
  postgres:
    image: postgres:15
    restart: unless-stopped
    environment:
      POSTGRES_USER: spotpilot
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?}
    volumes: [postgres:/var/lib/postgresql/data]
    healthcheck:
      test: pg_isready --host 127.0.0.1 --username spotpilot
      interval: 5s

  # Commands run in this container, where they can reload the broker: docker compose exec mosquitto spotpilot …
  mosquitto:
    <<: *spotpilot
    # Only this service builds the image. Two builds of one tag can fail each other.
    build: ..
    restart: unless-stopped
    environment: *settings
    entrypoint: [sh, -c]
    command:
      - spotpilot broker-config --host "${MQTT_HOST:?}" --host mosquitto > /dev/null && exec mosquitto -c /data/broker/mosquitto.conf
    ports: ["8883:8883"]
    ulimits: {nofile: 200000}
    healthcheck:
      test: test -s /data/broker/mosquitto.pid
      interval: 5s

  daemon:
    <<: *spotpilot
    pull_policy: never
    restart: unless-stopped
    deploy: {replicas: 2}
    depends_on:
      mosquitto: {condition: service_healthy}
    environment:
      <<: *settings
      SPOTPILOT_HTTP_HOST: 0.0.0.0
      SPOTPILOT_READ_TOKEN: ${READ_TOKEN:?}
      SPOTPILOT_DISPATCH_TOKEN: ${DISPATCH_TOKEN:?}
    entrypoint: [sh, -c]
    command:
      - eval "$$(sed 's/^/export /; s/@localhost:/@mosquitto:/' /data/broker/service.env)" && exec spotpilot run
    ports: ["127.0.0.1:8080-8081:8080"]

volumes:
  data:
  postgres:
