"""Unattended forecasting, as used by `windcore forecast --state`, the service and other programs.

Start at `loop`, which defines `Live`. `change` applies one update to a fit. `home` and `store` keep
the model and its data on disk. `record` saves and scores the issued forecasts, `health` looks for
problems, and `service` offers all this over HTTP.
"""
