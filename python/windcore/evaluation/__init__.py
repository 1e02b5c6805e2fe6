"""Verifying forecasts: backtests on measured readings, and the simulation study."""
