#!/bin/sh
# A device in shell and curl alone: it creates a network of one, and reports three readings.
# Usage: examples/device.sh [SERVER]
set -eu
network="${1:-http://127.0.0.1:8000}/v1/networks/shell"
call() { curl --silent --show-error --fail-with-body "$@"; }

call -X PUT "$network" -d '{"devices": 1, "bins": 100, "low": 0, "high": 100}' >/dev/null
round=$(call -X PUT "$network/devices/sh" | sed 's/.*"open_round":\([0-9]*\).*/\1/')

for reading in 21 22 24; do
  # The bin is floor((reading - low) / (high - low) * bins), which here is the reading itself.
  # With `wait`, the answer comes when the round has closed.
  call "$network/rounds/$round/symbols?wait=30" -d "{\"device\": \"sh\", \"index\": $reading}"
  echo
  round=$((round + 1))
done

call -X DELETE "$network/devices/sh"
