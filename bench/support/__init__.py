"""The modules that the scripts in `bench/` share. None of them is run on its own."""
