"""What a backtest returns."""

from windcore._types import FilePath
from windcore.report import evaluation_report
from windcore.results.tables import Results


class Evaluation(Results):
    """Scores in % of capacity, and coverage in %. A level is "site", a grouping, or "total"."""

    def report(self, path: FilePath) -> None:
        """Writes one HTML file that works offline. Needs the extra `plot`."""
        evaluation_report(self, path)
