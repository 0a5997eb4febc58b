"""Flower summing one-hot vectors. Usage: flower_sum.py server|client ADDRESS ROUNDS WARM_UP"""

import logging
import random
import sys
import time

import flwr
import numpy as np
from flwr.common import ndarrays_to_parameters, parameters_to_ndarrays

CLIENTS, BINS = 10, 128
role, address, rounds, warm_up = sys.argv[1], sys.argv[2], int(sys.argv[3]), int(sys.argv[4])
logging.getLogger("flwr").setLevel(logging.ERROR)
closed_at = []


class Sum(flwr.server.strategy.FedAvg):
    def aggregate_fit(self, server_round, results, failures):
        total = sum(parameters_to_ndarrays(result.parameters)[0] for _, result in results)
        assert total.sum() == CLIENTS
        closed_at.append(time.perf_counter())
        if server_round == rounds:
            print((rounds - 1 - warm_up) / (closed_at[-1] - closed_at[warm_up]), flush=True)
            sys.stdin.readline()  # keeps the clients alive while their memory is read
        return None, {}


class Device(flwr.client.NumPyClient):
    def fit(self, parameters, config):
        symbol = np.zeros(BINS, dtype=np.int8)
        symbol[random.randrange(BINS)] = 1
        return [symbol], 1, {}


if role == "server":
    strategy = Sum(
        fraction_evaluate=0.0,
        min_fit_clients=CLIENTS,
        min_available_clients=CLIENTS,
        initial_parameters=ndarrays_to_parameters([]),
    )
    config = flwr.server.ServerConfig(num_rounds=rounds)
    flwr.server.start_server(server_address=address, config=config, strategy=strategy)
else:
    flwr.client.start_client(server_address=address, client=Device().to_client())
