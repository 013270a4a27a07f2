"""The contract between a model and the code that fits, saves and forecasts it."""
