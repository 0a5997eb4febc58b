"""`make learn`: federated learning of handwritten digits, ideally and over the air."""
