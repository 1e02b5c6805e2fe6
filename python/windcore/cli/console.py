"""Messages to the user, which stay out of the results on standard output."""

import sys


def show(text: str) -> None:
    """A result in words, on standard output in any locale."""
    encoding = sys.stdout.encoding or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding))


def say(text: str) -> None:
    print(text, file=sys.stderr)
