"""Ten thousand updates and forecasts: memory and the time per step should stay flat.

python bench/soak.py [adaptive] [st+t]
"""

import resource
import sys
import time
from pathlib import Path

import windcore as wc

STEPS, BLOCK, HISTORY = 10_000, 2_000, 14 * 96


def main() -> None:
    whole = wc.simulate(10, HISTORY + STEPS, logit_margin=0)
    for name in sys.argv[1:] or ("adaptive", "st+t"):
        model = wc.Model(name, integration="mode")
        fit = wc.fit(wc.Portfolio(whole.power[:HISTORY], whole.sites), model, threads=1)
        for start in range(HISTORY, HISTORY + STEPS, BLOCK):
            started = time.process_time()
            for row in range(start, start + BLOCK):
                fit = fit.update(whole.power[row : row + 1])
                fit.forecast(8, 64, row)
            each = 1000 * (time.process_time() - started) / BLOCK
            pages = int(Path("/proc/self/statm").read_text().split()[1])
            megabytes = pages * resource.getpagesize() / 2**20
            print(
                f"{name}, to step {start + BLOCK - HISTORY}: {each:.1f} ms, {megabytes:.0f} MB",
                flush=True,
            )


if __name__ == "__main__":
    main()
