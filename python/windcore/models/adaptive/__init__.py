"""The default model: learned quantiles for each site, joined into paths by past residuals.

Start at `model.py`. An *origin* is the time of a forecast's last reading, and a *lead* counts the
steps from there to the *target*. A *residual* is an outcome's normal score under its forecast.
"""
