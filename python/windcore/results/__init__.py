"""Scored forecasts: their running sums, and the tables that plots and reports are made from."""
