"""The weather as it was known at past moments, so that no hindcast sees a run before its time."""

from windcore.models.adaptive.archive.selection import WeatherRuns
from windcore.models.adaptive.archive.tables import Archive
from windcore.models.adaptive.archive.vintages import Vintages

__all__ = ["Archive", "Vintages", "WeatherRuns"]
