"""`Evaluation`, which a backtest returns: the tables of `windcore.results`, and a report of them."""

from windcore._types import FilePath
from windcore.report import evaluation_report
from windcore.results.tables import Results


class Evaluation(Results):
    """The scores of a backtest, as tables, as a verdict in words, and as a report.

    `backtest` makes it. Start with `verdict()` and `summary()`. Scores are in % of capacity, and
    lower is better. The tables share these columns:

    - `model`: the label of a model, of a baseline, or of a forecast given in `compare`.
    - `level`: "site" for single farms, the name of the `by` column for groups, or "total".
    - `name`: the farm or the group, or "total".
    - `origin`: the time at which the forecast was issued.
    - `lead`: the number of the step or period after the origin, from 1. See `lead_hours`.

    Missing outcomes are left out and counted. A group or the total is missing wherever one of its
    farms is.

    Attributes:
        setting: A description of what was evaluated: the origins, the farms and the leads.
        portfolio: The data that was forecast.
    """

    def report(self, path: FilePath) -> None:
        """Write the verdict, the tables and the figures to one HTML file that works offline.

        Args:
            path: The file to write. An existing file is replaced.

        Raises:
            ImportError: If the extra `plot` is not installed.
        """
        evaluation_report(self, path)
