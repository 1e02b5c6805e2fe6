"""From format 1 to format 2. It works on the saved values alone, and so needs no class of ours.

Format 1 wraps each value as {tag: content}, and names parts and fields as that release's code did.
"""

from typing import Any

import numpy as np

# Format 1's networks knew their inputs by position alone. These were the positions.
_MOVES = [
    "change",
    *(f"trend_{hours}h" for hours in (0.5, 2, 8, 48, 336)),
    *(f"volatility_{hours}h" for hours in (0.5, 3, 48)),
]
_INPUTS = [
    *(f"basics.{name}" for name in ("level", "log_hours", "hours", "inverse_steps")),
    *(f"own.{name}" for name in (*_MOVES, "previous_change", "log_level", "log_headroom")),
    *(f"own.log_volatility_{hours}h" for hours in (0.5, 3, 48)),
    "own.idle",
    *(f"{reach}.{name}" for reach in ("close", "wide") for name in ("level", *_MOVES)),
    *(f"upwind.{reach}_{hours}h" for reach in ("own", "wide") for hours in (1, 4)),
    "cycle.recent",
    "cycle.lasting",
]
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
_LABELS = [*(f"code.{number}" for number in range(16)), "clock.sin", "clock.cos"]


def migrate(saved: dict[str, Any]) -> dict[str, Any]:
    fit = _untagged(saved)
    latent = _renamed(
        fit["_latent"], model="settings", plain="without_weather", informed="with_weather"
    )
    latent["doubts"] = []
    model = {"kind": "latent", **latent}
    if adaptive := fit["_adaptive"]:
        nowcast = adaptive["learned"] and _nowcast(adaptive["learned"])
        model = {"kind": "adaptive", "latent": latent, "days": adaptive["days"]}
        model |= {"nowcast": nowcast, "outlook": None}
    return {
        "fleet": _fleet(fit["_fleet"]),
        "history": _history(fit["_history"]),
        "model": model,
        "record": fit["_record"],
        "findings": [],
    }


def _fleet(fleet: dict[str, Any]) -> dict[str, Any]:
    listed = np.arange(len(fleet["places"]))
    unknown = {"usual_change": np.inf, "farm_changes": np.full(len(listed), np.inf)}
    monitor = fleet["monitor"] | unknown
    return fleet | {"monitor": monitor, "weather_norms": [], "listed": listed, "resizings": []}


def _history(history: dict[str, Any]) -> dict[str, Any]:
    sites, none = history["shares"].shape[1], {"steps": None, "notices": None}
    return history | {
        "weather_delay": 0,
        "schedules": {"availability": none, "limit": none},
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


def _nowcast(learned: dict[str, Any]) -> dict[str, Any]:
    marginals = learned["marginals"]
    networks = marginals["networks"]
    networks["inputs"] = {
        "names": _INPUTS + (_WEATHER_INPUTS if marginals["curves"] else []),
        "centre": networks.pop("centre"),
        "spread": networks.pop("spread"),
        "labels": _LABELS,
    }
    return {
        "marginals": marginals,
        "copula": _renamed(learned["dependence"], anchors="key_leads", scores="residuals"),
        "state": learned["state"],
        "verified_until": learned["tick"],
        "weights": None,
    }


def _renamed(fields: dict[str, Any], **new_names: str) -> dict[str, Any]:
    return {new_names.get(name, name): value for name, value in fields.items()}


def _untagged(value: Any) -> Any:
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
    return {
        name: _cell(item) if name in ("window", "knot_spacing") else _untagged(item)
        for name, item in content.items()
    }


def _cell(value: Any) -> Any:
    """A value whose type the user chose keeps its tag."""
    if isinstance(value, list):
        return [_cell(item) for item in value]
    if not isinstance(value, dict):
        return value
    ((tag, content),) = value.items()
    if tag == "mapping":
        return {tag: [[name, _cell(item)] for name, item in content.items()]}
    return {tag: _cell(content)}
