"""The input data: readings, sites, weather and schedules, from the user's tables to a model.

Data passes through the modules in this order:

1. `portfolio.Portfolio` checks the user's tables and puts the readings on a regular time grid.
2. `intake.Intake` takes a portfolio, or a later update, into a `fleet.Fleet` (the sites) and a
   `history.History` (their recent readings, weather and schedules). A fit keeps those two.
3. `observations.Observations` is that history after the quality control in `screening/`. It is
   what the models are given.

Some words recur. A *reading* is one site's measured power in one step. A *share* is power as a
fraction of the site's capacity. A *run* is one weather forecast, with its issue time. The *origin*
is the time of the last row of readings. To *set aside* a value is to treat it as missing. Times
that are integers are nanoseconds since 1970, and "(time, site)" gives an array's axes.
"""
