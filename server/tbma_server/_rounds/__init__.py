"""The rules of a round, on one network in memory: no transport, database or clock."""
