"""Reads power, sites, weather and schedules from files in the forms that operators export.

Start at `portfolio`, which defines `read_portfolio`. Readings pass through these stages: `files`
gives each file's bytes, `cells` splits them into columns, `layout` and `parts` decide what each
column holds, `blocks` parses the times and numbers, and `series` joins all files on one time grid.
`site_table`, `schedules`, `forecasts` and `weather` read the other inputs with the same tools.
"""
