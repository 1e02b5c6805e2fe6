"""Quality control of readings and weather, which is the same at a fit and at every update.

A check flags the values that show one kind of fault, and most flagged values are then set aside,
which means treated as missing. docs/operations.md lists the faults for users.

- `checks.py` lists the checks on readings. Their rules are in `values.py` (impossible numbers),
  `jumps.py` (sudden changes) and `monitor.py` (stuck meters and outages).
- `output_caps.py` finds a level that a farm keeps reaching and never passes.
- `stamps.py` holds back rows whose times lie far from the rest.
- `weather.py` checks the weather, and `winds.py` finds wind speeds in a wrong unit.
- `findings.py` records what was found, so that each fault is reported once.
"""
