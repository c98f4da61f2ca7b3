"""The exact particle process: its kernel, ensembles of it, and estimators."""
