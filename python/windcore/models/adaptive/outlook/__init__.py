"""The forecast from the weather alone, and from the climate beyond it. Start at `model.py`."""
