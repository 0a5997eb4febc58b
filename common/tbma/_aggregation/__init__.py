"""The steps of `tbma.aggregation`, and whole models on top of it."""
