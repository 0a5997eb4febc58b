"""A client fits a linear model to made-up data. It knows nothing of TBMA."""

import numpy as np
from flwr.app import ArrayRecord, Context, Message, MetricRecord, RecordDict
from flwr.clientapp import ClientApp

TRUTH = np.linspace(-1, 1, 50)
EXAMPLES = (1000, 100, 100)  # of each client: one holds most of the data
app = ClientApp()


@app.train()
def train(message: Message, context: Context) -> Message:
    client = int(context.node_config["partition-id"])
    generator = np.random.default_rng(client)
    inputs = generator.normal(size=(EXAMPLES[client], len(TRUTH)))
    targets = inputs @ TRUTH + generator.normal(0, 0.1, len(inputs))
    (weights,) = message.content.array_records["arrays"].to_numpy_ndarrays()
    for _ in range(10):
        weights -= 0.3 * inputs.T @ (inputs @ weights - targets) / len(inputs)
    metrics = MetricRecord({"num-examples": len(inputs)})
    reply = RecordDict({"arrays": ArrayRecord([weights]), "metrics": metrics})
    return Message(reply, reply_to=message)
