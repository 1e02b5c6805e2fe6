"""Convert the content of a file of format 1 to format 2, for `format2.py` to take further.

It works on the saved values alone, so no change to windcore's classes can break it. Format 1 wraps
each value that JSON lacks as {tag: content}, where the tag is a type's or a class's name. Its
fields have the names of that release's attributes. What format 2 added gets a value that has no
effect.
"""

from typing import Any

import numpy as np

# Format 1 did not save the names of the networks' inputs. These are their names, in their order.
# The first list describes the recent changes of a series, and is used for several series.
_CHANGE_INPUTS = [
    "change",
    *(f"trend_{hours}h" for hours in (0.5, 2, 8, 48, 336)),
    *(f"volatility_{hours}h" for hours in (0.5, 3, 48)),
]
_INPUTS = [
    *(f"basics.{name}" for name in ("level", "log_hours", "hours", "inverse_steps")),
    *(f"own.{name}" for name in (*_CHANGE_INPUTS, "previous_change", "log_level", "log_headroom")),
    *(f"own.log_volatility_{hours}h" for hours in (0.5, 3, 48)),
    "own.idle",
    *(f"{reach}.{name}" for reach in ("close", "wide") for name in ("level", *_CHANGE_INPUTS)),
    *(f"upwind.{reach}_{hours}h" for reach in ("own", "wide") for hours in (1, 4)),
    "cycle.recent",
    "cycle.lasting",
]
# These follow in a model that was fitted with weather.
_WEATHER_INPUTS = [
    *(
        f"weather.{reach}_{name}"
        for name in ("change", "change_at_target", "change_at_origin")
        for reach in ("own", "close", "wide")
    ),
    *(f"weather.gap_{when}" for when in ("at_target", "at_origin", "before_target")),
    "weather.level_at_target",
    "weather.absent",
]
# These come last, and are not standardised: the code that identifies a site, and the time of day.
_UNSCALED_INPUTS = [*(f"code.{number}" for number in range(16)), "clock.sin", "clock.cos"]


def migrate(saved: dict[str, Any]) -> dict[str, Any]:
    """Return a model's content in format 2, given its content in format 1."""
    fit = _untagged(saved)
    latent = _renamed(
        fit["_latent"], model="settings", plain="without_weather", informed="with_weather"
    )
    latent["doubts"] = []
    model = {"kind": "latent", **latent}
    if adaptive := fit["_adaptive"]:
        learned = adaptive["learned"]  # None if the history was too short to train networks
        model = {
            "kind": "adaptive",
            "latent": latent,
            "days": adaptive["days"],
            "nowcast": _readings_model(learned) if learned else None,
            "outlook": None,  # Format 1 had no forecast from the weather alone.
        }
    return {
        "fleet": _fleet(fit["_fleet"]),
        "history": _history(fit["_history"]),
        "model": model,
        "record": fit["_record"],
        "findings": [],
    }


def _fleet(fleet: dict[str, Any]) -> dict[str, Any]:
    """Add the fleet's new fields: no site is removed or resized, and no statistic is known."""
    listed = np.arange(len(fleet["places"]))
    unknown_changes = {"usual_change": np.inf, "farm_changes": np.full(len(listed), np.inf)}
    monitor = fleet["monitor"] | unknown_changes
    return fleet | {"monitor": monitor, "weather_norms": [], "listed": listed, "resizings": []}


def _history(history: dict[str, Any]) -> dict[str, Any]:
    """Add the history's new fields, with no schedules, output caps or data that is held back."""
    sites = history["shares"].shape[1]
    no_schedule = {"steps": None, "notices": None}
    return history | {
        "weather_delay": 0,
        "schedules": {"availability": no_schedule, "limit": no_schedule},
        "tops": {
            "levels": np.full(sites, np.nan),
            "since": np.zeros(sites, np.int64),
            "ended": np.zeros(sites, bool),
        },
        "waiting": None,
        "doubted": [],
        "unit": None,
        "stamps": "start",
    }


def _readings_model(learned: dict[str, Any]) -> dict[str, Any]:
    """Return the readings networks with their copula, which format 2 saves as `nowcast`."""
    marginals = learned["marginals"]
    networks = marginals["networks"]
    networks["inputs"] = {
        "names": _INPUTS + (_WEATHER_INPUTS if marginals["curves"] else []),
        "centre": networks.pop("centre"),
        "spread": networks.pop("spread"),
        "labels": _UNSCALED_INPUTS,
    }
    return {
        "marginals": marginals,
        "copula": _renamed(learned["dependence"], anchors="key_leads", scores="residuals"),
        "state": learned["state"],
        "verified_until": learned["tick"],
        "weights": None,
    }


def _renamed(fields: dict[str, Any], **new_names: str) -> dict[str, Any]:
    """Return the fields with some renamed, each given as old_name="new_name"."""
    return {new_names.get(name, name): value for name, value in fields.items()}


def _untagged(value: Any) -> Any:
    """Return a value without format 1's tags, at any depth, in the shape that format 2 gives it."""
    if isinstance(value, list):
        return [_untagged(item) for item in value]
    if not isinstance(value, dict):
        return value
    ((tag, content),) = value.items()
    match tag:
        case "duration" | "time" | "tuple":
            return _untagged(content)
        case "mapping":
            return [[name, _untagged(item)] for name, item in content.items()]
        case "series":
            table = dict(zip(("times", "zone", "sites", "values"), content, strict=True))
            return table | {"issued": None}
        case "sites":
            return {"names": content[0], "columns": _cell(content[1])["mapping"]}
        case "Normal" | "LogGamma":
            return {"kind": "normal" if tag == "Normal" else "log_gamma", **content}
    # Any other tag names a class. Two of the settings may be a number, a text or a duration.
    return {
        name: _cell(item) if name in ("window", "knot_spacing") else _untagged(item)
        for name, item in content.items()
    }


def _cell(value: Any) -> Any:
    """Convert a value whose type the user chose. It keeps its tags, as `values.CELL` expects."""
    if isinstance(value, list):
        return [_cell(item) for item in value]
    if not isinstance(value, dict):
        return value
    ((tag, content),) = value.items()
    if tag == "mapping":
        return {tag: [[name, _cell(item)] for name, item in content.items()]}
    return {tag: _cell(content)}
