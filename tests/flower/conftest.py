"""Flower pins libraries that we use too, so `make test-flower` gives it an environment."""

import importlib.util
import os

os.environ |= {"FLWR_TELEMETRY_ENABLED": "0", "FLWR_DISABLE_UPDATE_CHECK": "1"}
collect_ignore_glob = ["guard/*"] if importlib.util.find_spec("flwr") else ["*"]
