"""What each method reaches, and how often a fit recovers from a poor start."""

import argparse
import warnings
from pathlib import Path
from statistics import median

import numpy as np
from harness import duration, machine, once, print_table

import jaxmqdt as mq


def poor_starts(model: mq.Model, data: mq.LevelData, spread: float, trials: int) -> list[str]:
    """Fits from starts whose parameters are each multiplied by 1 + spread · N(0, 1)."""
    mark, random = mq.fit(model, data).chi2, np.random.default_rng(2024)
    reached, times = [], []
    for _ in range(trials):
        start = {
            name: value * (1 + spread * random.normal()) for name, value in model.params.items()
        }
        try:
            seconds, result = once(lambda start=start: mq.fit(model.with_params(start), data))
        except mq.InputError:  # a start that cannot be used counts as a miss
            reached.append(np.inf)
        else:
            reached.append(result.chi2)
            times.append(seconds)
    ratio = np.array(reached) / mark
    counts = [f"{np.sum(hit)} of {trials}" for hit in (ratio <= 1.001, ratio < 0.999)]
    return [f"{mark:.6g}", *counts, f"{min(reached):.6g}", duration(median(times))]


def main() -> None:
    """Print both tables."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--yb-data", type=Path, help="ytterbiumD2data.dat; without it, no Yb case")
    parser.add_argument("--trials", type=int, default=100)
    args = parser.parse_args()
    warnings.simplefilter("ignore", mq.MQDTWarning)
    print(machine())
    tables = {"sr88_1P1": "sr88_1P1", "yb174_D2": args.yb_data, "sr88_D2": "sr88_D2"}
    cases = {name: (mq.load_model(name), mq.load_data(t)) for name, t in tables.items() if t}
    rows = [["method", *cases]]
    for method in ("lm", "bfgs", "lbfgs", "adam", "nelder-mead"):
        options = {"nonzdelt": 1e-4} if method == "nelder-mead" else {}
        results = [mq.fit(*case, method, **options) for case in cases.values()]
        rows.append([method, *(f"{r.chi2:.6g} ({r.status}, {r.evaluations})" for r in results)])
    print_table(rows)
    print()
    rows = [["case", "s", "mark", "within 0.1% or lower", "lower", "lowest", "median time"]]
    for name, spread in (("sr88_1P1", 0.2), ("yb174_D2", 0.05)):
        if name in cases:
            rows.append([name, spread, *poor_starts(*cases[name], spread, args.trials)])
    print_table(rows)


if __name__ == "__main__":
    main()
