"""Run 10,000 updates and forecasts, to show that the time per step and the memory do not grow.

    python bench/soak.py [MODEL...]

By default the models are adaptive and st+t. The readings are of ten simulated farms.
"""

import time

import windcore as wc
from support import console, timing

HISTORY_STEPS = 14 * 96  # two weeks of quarter-hours
STEPS = 10_000
STEPS_PER_REPORT = 2_000


def soak(portfolio: wc.Portfolio, model: wc.Model) -> None:
    """Update and forecast at each step after the history, and print the costs now and then."""
    fit = wc.fit(wc.Portfolio(portfolio.power[:HISTORY_STEPS], portfolio.sites), model, threads=1)
    for start in range(HISTORY_STEPS, HISTORY_STEPS + STEPS, STEPS_PER_REPORT):
        started = time.process_time()
        for row in range(start, start + STEPS_PER_REPORT):
            fit = fit.update(portfolio.power[row : row + 1])
            fit.forecast(horizon=8, samples=64, seed=row)
        milliseconds = 1000 * (time.process_time() - started) / STEPS_PER_REPORT
        megabytes = timing.resident_bytes() / 2**20
        steps_done = start + STEPS_PER_REPORT - HISTORY_STEPS
        print(
            f"{model.name}, to step {steps_done}: {milliseconds:.1f} ms, {megabytes:.0f} MB",
            flush=True,
        )


def main() -> None:
    parser = console.make_parser(__doc__)
    parser.add_argument("models", nargs="*", default=["adaptive", "st+t"], metavar="MODEL")
    arguments = parser.parse_args()
    portfolio = wc.simulate(10, HISTORY_STEPS + STEPS, logit_margin=0)
    for name in arguments.models:
        soak(portfolio, wc.Model(name, integration="mode"))


if __name__ == "__main__":
    main()
