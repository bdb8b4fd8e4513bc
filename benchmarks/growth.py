"""Time and memory against the number of levels, channels and models, as a table and a figure."""

import argparse
import tempfile
from pathlib import Path

import numpy as np
from harness import case, duration, machine, print_table
from matplotlib.figure import Figure
from run import ytterbium_table

SIZES = {
    "levels": (100, 1000, 10**4, 10**5, 10**6),
    "channels": (2, 5, 12, 25, 50),
    "models in a batch": (1, 10, 100, 1000, 10**4),
}


def main() -> None:
    """Measure each size in a process of its own."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--figure", type=Path, default=Path("growth.png"))
    parser.add_argument("--yb-data", type=Path, help="ytterbiumD2data.dat")
    parser.set_defaults(mqdtfit=None)
    args = parser.parse_args()
    print(machine())
    with tempfile.TemporaryDirectory() as scratch:
        table = str(ytterbium_table(args, Path(scratch)))
        parts = case("cases.py", "anatomy", table=table)
        runs = {
            "levels": [case("cases.py", "window", count=n) for n in SIZES["levels"]],
            "channels": [case("cases.py", "channels", size=n) for n in SIZES["channels"]],
            "models in a batch": [
                case("cases.py", "batch", table=table, size=n) for n in SIZES["models in a batch"]
            ],
        }
    rows = [["against", "size", "time", "compilation", "peak memory"]]
    figure = Figure(figsize=(9, 4.6), layout="constrained")
    columns = figure.subplots(2, 3, sharex="col", height_ratios=(2, 1)).T
    for (top, bottom), (what, sizes) in zip(columns, SIZES.items(), strict=True):
        seconds, compiling, memory = (
            [r[k] for r in runs[what]] for k in ("run", "compile", "memory")
        )
        for size, *times, peak in zip(sizes, seconds, compiling, memory, strict=True):
            rows.append([what, size, *map(duration, times), f"{peak:.0f} MB"])
        power = 3 if what == "channels" else 1
        guide = seconds[-1] * (np.array(sizes) / sizes[-1]) ** power
        top.loglog(sizes, compiling, "s-", color="#D55E00", label="compilation")
        top.loglog(sizes, seconds, "o-", color="#0072B2", label="run")
        top.loglog(sizes, guide, ":", color="0.4", label="cubic" if power == 3 else "linear")
        top.legend(frameon=False, fontsize="small", loc="lower right")
        bottom.plot(sizes, memory, "o-", color="#009E73")
        if what == "channels":
            bottom.set_xticks(sizes, map(str, sizes))
            bottom.set_xticks([], minor=True)
        bottom.set(xlabel=what, ylim=(0, 1.2 * max(memory)))
    columns[0][0].set_ylabel("time (s)")
    columns[0][1].set_ylabel("peak memory (MB)")
    print_table(rows)
    print(
        f"One χ² takes {duration(parts['full'])}, of one level {duration(parts['one'])}, and an "
        f"empty call {duration(parts['empty'])}.\n"
        f"Matrix products run at {parts['flops'] / 1e9:.0f} Gflop/s."
    )
    figure.savefig(args.figure, dpi=130)


if __name__ == "__main__":
    main()
