"""What windcore asks of its process: threads, safe writes and optional imports."""
