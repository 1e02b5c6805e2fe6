"""Messages to the user, which stay out of the results on standard output."""

import sys


def say(text: str) -> None:
    print(text, file=sys.stderr)
