"""The command line and the printed tables of the scripts in `bench/`."""

import argparse
import warnings
from collections.abc import Callable, Collection
from pathlib import Path

import pandas as pd
import windcore as wc


def make_parser(description: str | None) -> argparse.ArgumentParser:
    """Return a parser whose help shows a script's docstring with its line breaks."""
    return argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )


def existing_folder(text: str) -> Path:
    """Return an argument as a path, and refuse it if no folder is there."""
    if not Path(text).is_dir():
        raise argparse.ArgumentTypeError(f"{text} is not a folder; see docs/data.md")
    return Path(text)


def one_of(names: Collection[str]) -> Callable[[str], str]:
    """Return an argument type that accepts only these names.

    Before Python 3.12, argparse's own `choices` refuses an empty list of positional arguments.
    """

    def check(text: str) -> str:
        if text not in names:
            raise argparse.ArgumentTypeError(f"{text} is not one of {', '.join(names)}")
        return text

    return check


def hide_windcore_warnings() -> None:
    """Hide windcore's warnings about faults in the data, which would bury the tables."""
    warnings.simplefilter("ignore", wc.WindcoreWarning)


def print_table(table: pd.DataFrame, digits: int = 2) -> None:
    """Print a table's columns in Markdown, as the pages in `docs/` have them."""
    rows = [list(table.columns), ["---"] * table.shape[1], *table.to_numpy(dtype=object).tolist()]
    for row in rows:
        cells = [f"{cell:.{digits}f}" if isinstance(cell, float) else str(cell) for cell in row]
        print("| " + " | ".join(cells) + " |")
    print(flush=True)


def print_scores(scores: dict[str, dict[str, float]]) -> None:
    """Print a row for each method and a column for each score."""
    table = pd.DataFrame.from_dict(scores, orient="index")
    cells = table.astype(object).where(table.notna(), "")
    print_table(cells.rename_axis("Method").reset_index(), 3)
