"""The learners of the default model, each of which gives quantiles of power by lead and site.

`interface.py` says what a learner must do.
"""
