"""Forecast verification: backtests on measured readings, and the simulation study.

Start at `backtest`, which plans a `job.BacktestJob`. `runner` runs the job's tasks, and their sums
of scores become a `result.Evaluation`. `timing` decides when forecasts are issued. `baselines` makes
simple reference forecasts, and `benchmarks` holds forecasts that the user brings to compare with.
`study` uses the same runner on simulated data.
"""
