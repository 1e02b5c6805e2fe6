"""The default model: a pipeline from learners' quantiles to joint paths. Start at `model.py`.

These words recur throughout the folder:

- The *origin* of a forecast is the time of its last reading, and a *lead* counts the steps from
  there to the *target*. A *pair* is an origin with a lead.
- A time is a *step index*: the number of the readings' steps since 1970.
- A *share* is power as a share of the site's capacity.
- A distribution is 16 quantiles of the share, on an array's last axis, which is called *level*.
- A *hindcast* is a forecast of the past, made by a model that did not train on that time.
- An outcome's *normal score* is its place in the forecast distribution, on the scale of a standard
  normal variable. A *residual* is the normal score of a past outcome.
"""
