"""From format 2 to format 3. It works on the saved values alone, and so needs no class of ours.

Format 2 held the default model as two halves: the `nowcast`, which went by the readings, and the
`outlook`, which went by the weather. Either could be null. Format 3 holds the steps of one pipeline.
"""

from typing import Any

import numpy as np

Saved = dict[str, Any]

_HOUR = 3600 * 10**9  # nanoseconds
_COUNT = 4  # the row of the nowcast's state that counts a site's readings


def migrate(fit: Saved) -> Saved:
    """Convert a model's file, or a store's setup, which has `settings` in place of a `model`."""
    if "model" not in fit:
        return fit | {"settings": fit["settings"] | {"tuning": None}}
    model = fit["model"]
    if model["kind"] == "latent":
        return fit | {"model": _part("latent", _latent(model))}
    return fit | {"model": _part("adaptive of format 2", _adaptive(model, fit["history"]))}


def _part(kind: str, fields: Saved) -> Saved:
    return fields | {"kind": kind, "version": 1}


def _latent(latent: Saved) -> Saved:
    return latent | {"settings": latent["settings"] | {"tuning": None}}


def _adaptive(old: Saved, history: Saved) -> Saved:
    sites = history["shares"].shape[1]
    origin = history["origin"][0] // history["step"]
    outlook = old["outlook"] or _unused_outlook(sites, origin)
    nowcast = old["nowcast"] or _unused_nowcast(sites, history["step"], outlook["bias"]["until"])
    copula = nowcast["copula"]
    keys = copula["key_leads"]
    latent = _latent(old["latent"])

    # Each learner, with its weight against those before it in its range.
    learners: list[tuple[str, Any, Saved]] = []
    if old["outlook"]:
        factors = [
            [name, np.column_stack([curve["log_factors"], curve["doubts"]])]
            for name, curve in outlook["curves"]
        ]
        curve = _part("power curve", {"days": outlook["days"], "factors": factors})
        learners.append(("power curve", 1, curve))
    if outlook["networks"]:
        trust = min(1, 1.02 / (1 + (12 / outlook["days"]) ** 2)) if outlook["curves"] else 1
        learners.append(("weather", trust, _part("weather", _weather(outlook))))
    learners.append(
        ("st+t learner", 1, _part("st+t learner", {"days": old["days"], "latent": latent}))
    )
    has_curves = bool(old["nowcast"] and nowcast["marginals"]["curves"])
    if old["nowcast"]:
        readings = _part(f"readings of format {1 if has_curves else 2}", _readings(old))
        learners.append(("readings", np.interp(old["days"], (1.5, 5), (0, 1)), readings))

    hours = keys * history["step"] / _HOUR
    short_range = np.ones(len(keys)) if has_curves else 1 / (1 + (hours / 4) ** 2)
    short_range = short_range if nowcast["weights"] is None else nowcast["weights"]
    sources = outlook["networks"]["sources"] if outlook["networks"] else []
    return {
        "model": latent["settings"],
        "drivers": sorted({*dict(outlook["curves"]), *(source["driver"] for source in sources)}),
        "weather_stride": outlook["stride"],
        "climatology": outlook["climate"]["quantiles"],
        "learners": [[name, part] for name, _, part in learners],
        "blend": {
            "key_leads": keys,
            "weights": [[kind, np.full(len(keys), float(weight))] for kind, weight, _ in learners],
            "short_range_weights": short_range * ((48 - hours) / 12).clip(0, 1),
        },
        "calibration": {
            "key_leads": keys,
            "log_widths": np.array([copula["farm_spread"], np.zeros(len(keys))]),
            "log_total_widths": copula["common_spread"],
            "mean_errors": outlook["bias"]["values"],
            "verified_until": nowcast["verified_until"],
        },
        "copula": {
            "empirical": copula,
            "factor": {
                "errors": outlook["errors"],
                "anomalies": outlook["climate"]["dependence"],
                "anomaly_shares": outlook["climate_parts"],
                "oldest_hours": max((source["oldest"] or 0 for source in sources), default=0),
                "site_days": outlook["networks"]["site_days"] if sources else np.zeros(1),
            },
        },
        "reading_counts": nowcast["state"][_COUNT].astype(int),
        **outlook["tuning"],
    }


def _readings(old: Saved) -> Saved:
    marginals: Saved = old["nowcast"]["marginals"]
    networks = marginals["networks"]
    inputs = networks["inputs"]
    names = inputs["names"] + inputs["labels"]  # the labels were not standardised
    centres = np.append(inputs["centre"], np.zeros(len(inputs["labels"])))
    spreads = np.append(inputs["spread"], np.ones(len(inputs["labels"])))
    close, wide = marginals["graph"]["weights"]
    members = [[*layers, np.empty((0, 0, layers[0].shape[1]))] for layers in networks["members"]]
    return marginals | {
        "days": old["days"],
        "graph": {"neighbours": marginals["graph"]["neighbours"], "close": close, "wide": wide},
        "upwind": marginals["upwind"].reshape(len(close), -1),
        "cycles": marginals["cycles"].reshape(len(close), -1),
        "state": old["nowcast"]["state"].T,
        "networks": {
            "ensemble": _networks(names, members, "relu", "unbounded"),
            "scaling": {"names": names, "centres": centres, "spreads": spreads, "limit": 12},
            "span_days": networks["days"],
            "stored_inputs": networks["remembered_inputs"],
            "stored_targets": networks["remembered_outcomes"],
        },
    }


def _weather(outlook: Saved) -> Saved:
    old: Saved = outlook["networks"]
    # The first layer had no rows for the inputs that only the sites' weights take, and no biases.
    members = [
        [np.pad(first, ((0, len(old["names"]) + 1 - len(first)), (0, 0))), second, last, by_site]
        for first, by_site, second, last in old["members"]
    ]
    return old | {
        "days": outlook["days"],
        "sources": [source | {"oldest_hours": source["oldest"]} for source in old["sources"]],
        "networks": _networks(old["names"], members, "smooth", "shares"),
        "smoothing": 0,  # it was applied after the blend with the generic curve, and still is
    }


def _networks(names: list[str], members: list[Any], activation: str, output: str) -> Saved:
    return {"names": names, "members": members, "activation": activation, "output": output}


def _unused_outlook(sites: int, origin: int) -> Saved:
    """Return values in place of an outlook, for a model of format 1. No forecast reads them."""
    nothing = {"loadings": np.zeros((1, sites)), "factor_parts": [], "own_parts": []}
    return {
        "stride": 1,
        "climate": {"quantiles": np.zeros((1, 16), np.float32), "dependence": nothing},
        "tuning": {"smoothing": 0, "width": 1},
        "curves": [],
        "networks": None,
        "errors": nothing,
        "climate_parts": [],
        "bias": {"values": np.zeros(sites), "until": origin},
    }


def _unused_nowcast(sites: int, step: int, verified_until: int) -> Saved:
    """Return values in place of a nowcast, for a history that was too short to train one."""
    keys = np.unique([1, *np.ceil(np.array([0.5, *range(1, 7), 9, 12, 24, 48]) * _HOUR / step)])
    copula = {
        "key_leads": keys.astype(int),
        "origins": np.zeros(1, dtype=int),
        "residuals": np.full((len(keys), 1, sites), np.nan, dtype=np.float32),
        "farm_spread": np.zeros(len(keys)),
        "common_spread": np.zeros(len(keys)),
    }
    state = np.zeros((_COUNT + 1, sites))
    return {"copula": copula, "state": state, "verified_until": verified_until, "weights": None}
