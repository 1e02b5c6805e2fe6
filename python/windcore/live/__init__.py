"""The loop that cron, the service and embedding programs share. Start at `loop.py`."""
