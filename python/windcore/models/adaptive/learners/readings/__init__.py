"""The short-range learner that forecasts from the latest readings. Start at `learner.py`."""
