#!/bin/sh
# Runs the app in this folder on a SuperLink and three SuperNodes on loopback, and stops them.
# Arguments go to `flwr run`, as in: ./run.sh --run-config "snr-db=0 bins=2"
set -eu
cd "$(dirname "$0")"
python -c 'import tbma_lab.flower'

# Flower neither reports home nor installs anything, and leaves your ~/.flwr alone.
FLWR_HOME=$(mktemp -d)
export FLWR_HOME FLWR_TELEMETRY_ENABLED=0 FLWR_DISABLE_UPDATE_CHECK=1
export FLWR_DISABLE_RUNTIME_DEPENDENCY_INSTALLATION=1 no_proxy=127.0.0.1
started=
trap 'kill $started 2>/dev/null || true; wait; rm -rf "$FLWR_HOME"' EXIT
trap 'exit 130' INT TERM HUP

free_port() {
  python -c 'import socket; print(socket.create_server(("127.0.0.1", 0)).getsockname()[1])'
}

port=$(free_port)
printf '[superlink.here]\naddress = "127.0.0.1:%s"\ninsecure = true\n' "$port" >"$FLWR_HOME/config.toml"
flower-superlink --insecure --host 127.0.0.1 --port "$port" >"$FLWR_HOME/superlink.log" 2>&1 &
started=$!
until python -c "import socket; socket.create_connection(('127.0.0.1', $port))" 2>/dev/null; do
  kill -0 "$started" 2>/dev/null || { cat "$FLWR_HOME/superlink.log"; exit 1; }
  sleep 0.2
done

for id in 0 1 2; do
  FLWR_HOME=$FLWR_HOME/node$id flower-supernode --insecure --superlink "127.0.0.1:$port" \
    --port "$(free_port)" --node-config "partition-id=$id" >"$FLWR_HOME/node$id.log" 2>&1 &
  started="$started $!"
done

flwr run . here --stream "$@"
