"""Services of the operating system and of Python: threads, atomic writes and optional imports."""
