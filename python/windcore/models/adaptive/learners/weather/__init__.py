"""The long-range learner that maps weather forecasts to power. Start at `learner.py`."""
