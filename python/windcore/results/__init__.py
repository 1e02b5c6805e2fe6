"""The scores of a backtest or a study, from raw sums to tables.

`sums` adds up scores while the forecasts are made. `tables` turns those sums into the tables that
users, plots and reports read.
"""
