# One server, one network and ten devices. Then open http://127.0.0.1:8000.
# docs/operating.md lists the variables, as in: DEVICES=25 SNR_DB=12 docker-compose up

x-tbma: &tbma
  build:
    context: .
    args:
      BASE_IMAGE: ${BASE_IMAGE:-python:3.11-slim}
  init: true

services:
  server:
    <<: *tbma
    # Other containers must reach it, but the port is published on this machine alone.
    command: serve --host 0.0.0.0 --insecure
    environment:
      TBMA_ADMIN_TOKEN: ${TBMA_ADMIN_TOKEN:-}
      TBMA_DEVICE_TOKEN: ${TBMA_DEVICE_TOKEN:-}
      TBMA_READ_TOKEN: ${TBMA_READ_TOKEN:-}
      TBMA_PLUGIN: /plugin.py
    ports:
      - "127.0.0.1:${PORT:-8000}:8000"
    volumes:
      - data:/data
      - ${PLUGIN:-/dev/null}:/plugin.py:ro
    healthcheck:
      test:
        - CMD
        - python
        - -c
        - >-
          import http.client as h; c = h.HTTPConnection('127.0.0.1', 8000);
          c.request('GET', '/healthz'); exit(c.getresponse().status != 200)
      interval: 2s
      timeout: 5s
      retries: 5
      start_period: 60s

  # Creates the network, or gives it today's settings, and exits.
  network:
    <<: *tbma
    # With dropouts or delays other than 0, the deadline counts from a round's opening. Devices
    # then take no pause, which would count against it.
    entrypoint: &choosing-the-clock
      - sh
      - -c
      - >-
        case "$$UNRELIABLE" in *[1-9]*) export TBMA_DEADLINE_FROM=opening TBMA_INTERVAL=0;; esac;
        exec tbma "$$@"
      - sh
    command: network --update ${NETWORK_ARGS:-}
    environment:
      TBMA_SERVER: http://server:8000
      TBMA_TOKEN: ${TBMA_ADMIN_TOKEN:-}
      TBMA_NETWORK: ${NETWORK:-demo}
      TBMA_DEVICES: ${DEVICES:-10}
      TBMA_SNR_DB: ${SNR_DB:-15}
      TBMA_LOW: ${LOW:-10}
      TBMA_HIGH: ${HIGH:-35}
      TBMA_FUNCTIONS: ${FUNCTIONS:-mean,median,max}
      TBMA_DEADLINE_S: ${DEADLINE_S:-2}
      UNRELIABLE: ${DROPOUT:-0} ${DELAY_S:-0}
    depends_on:
      server:
        condition: service_healthy

  device:
    <<: *tbma
    entrypoint: *choosing-the-clock
    command: device --source temperature --share-readings ${DEVICE_ARGS:-}
    environment:
      TBMA_SERVER: http://server:8000
      TBMA_TOKEN: ${TBMA_DEVICE_TOKEN:-}
      TBMA_NETWORK: ${NETWORK:-demo}
      TBMA_DROPOUT: ${DROPOUT:-0}
      TBMA_DELAY_S: ${DELAY_S:-0}
      UNRELIABLE: ${DROPOUT:-0} ${DELAY_S:-0}
    working_dir: /sensors
    volumes:
      - ${SENSORS:-./examples}:/sensors:ro
    deploy:
      replicas: ${DEVICES:-10}
    depends_on:
      network:
        condition: service_completed_successfully

volumes:
  data:
