"""The server aggregates three clients' models over the air."""

import numpy as np
from client_app import TRUTH
from flwr.app import ArrayRecord, Context, MetricRecord
from flwr.serverapp import Grid, ServerApp

from tbma_lab.flower import TbmaStrategy

app = ServerApp()


def evaluate(server_round: int, arrays: ArrayRecord) -> MetricRecord:
    (weights,) = arrays.to_numpy_ndarrays()
    return MetricRecord({"distance": float(np.linalg.norm(weights - TRUTH))})


@app.main()
def main(grid: Grid, context: Context) -> None:
    config = context.run_config
    strategy = TbmaStrategy(  # in place of FedAvg
        min_train_nodes=3,
        fraction_evaluate=0.0,
        snr_db=float(config["snr-db"]),
        bins=int(config["bins"]) or None,
        function=config["function"],
        generator=1,
    )
    start = ArrayRecord([np.zeros(len(TRUTH), dtype=np.float32)])
    result = strategy.start(grid, start, num_rounds=int(config["rounds"]), evaluate_fn=evaluate)
    for round, metrics in result.train_metrics_clientapp.items():
        error = np.sqrt(metrics["tbma-mse"] / metrics["tbma-ideal-power"])
        print(f"Round {round}: the aggregate was {error:.0%} off")
