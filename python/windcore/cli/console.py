"""The commands' text output. Results go to standard output, and messages to standard error."""

import sys


def print_result(text: str) -> None:
    """Print to standard output, escaping any characters that the locale cannot encode."""
    encoding = sys.stdout.encoding or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding))


def print_message(text: str) -> None:
    """Print to standard error, so that the text stays out of a result that is piped on."""
    print(text, file=sys.stderr)
