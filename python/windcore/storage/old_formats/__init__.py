"""All that only the files of earlier formats need.

Each module `formatN.py` converts the saved values of format N into those of format N + 1. A default
model from format 1 or 2 then opens as the classes in `adaptive.py`, until its next full refit.
"""
