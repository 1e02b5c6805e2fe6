"""The learners, each of which gives quantiles by lead and site. `interface.py` says how."""
