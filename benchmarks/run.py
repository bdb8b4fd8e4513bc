"""Time jaxmqdt beside mqdtfit and rydstate in one run, and print a table of ratios."""

import argparse
import json
import re
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
from harness import case, duration, machine, print_table, process

import jaxmqdt as mq

Run = dict[str, Any]
_REPEATS = 5


def row(work: str, peer: float | None, ours: float, run: Run, answers: str) -> list[str]:
    """One line of the table. `run` gives the compile time and the memory."""
    compared = ["absent", duration(ours), "-"]
    if peer is not None:
        ratio = peer / ours
        compared = [
            duration(peer),
            duration(ours),
            f"{ratio:.0f}" if ratio > 99 else f"{ratio:.3g}",
        ]
    compiling = duration(run["compile"]) if "compile" in run else "included"
    return [work, *compared, compiling, f"{run['memory']:.0f} MB", answers]


def agreement(ours: float, theirs: float | None, or_lower: bool = False) -> str:
    """Whether two values of χ² agree. A fit may also end lower than the peer's."""
    if theirs is None:
        return f"χ² {ours:.6g}"
    same = abs(ours / theirs - 1) < 1e-4
    verdict = "same" if same else "lower" if or_lower and ours < theirs else "DIFFERENT"
    return f"{verdict}: χ² {ours:.6g}, peer {theirs:.6g}"


def typical(runs: list[Run]) -> Run:
    """The last run, with the median wall time of all."""
    return runs[-1] | {"wall": median(run["wall"] for run in runs)}


def ytterbium_table(args: argparse.Namespace, scratch: Path) -> Path:
    """The measured Yb levels if they can be found, or else synthetic ones, as a clean table."""
    source = args.yb_data or (args.mqdtfit and args.mqdtfit / "ytterbiumD2data.dat")
    if args.yb_data or (source and source.exists()):
        data = mq.load_data(source, columns={"energy": 2, "uncertainty": 3})
        energy, sigma = data.energy, data.uncertainty
    else:
        print("No Yb data file was given, so the Yb levels are synthetic.")
        energy = mq.levels(mq.load_model("yb174_D2"), 46000.0, 50425.0).energy[:149]
        sigma = np.where(energy < 50170.0, 0.03, 1e-4)
        energy = energy + sigma * np.random.default_rng(0).normal(size=len(energy))
    table = np.column_stack([energy, sigma])
    np.savetxt(scratch / "yb.csv", table, delimiter=",", header="energy,uncertainty", comments="")
    return scratch / "yb.csv"


def peer_fit(args: argparse.Namespace, name: str, table: Any) -> Run:
    """mqdtfit's times and values, or nothing if it is absent."""
    if args.mqdtfit is None:
        return {}
    data, model = mq.load_data(table), mq.load_model(name).to_dict()
    rows = np.column_stack([data.energy, data.uncertainty]).tolist()
    return case(
        "peers.py", "mqdtfit", args.peer_python, folder=str(args.mqdtfit), model=model, rows=rows
    )


def ytterbium(args: argparse.Namespace, scratch: Path) -> Iterator[list[str]]:
    """χ², its derivatives, and fits of the Yb case."""
    table = str(ytterbium_table(args, scratch))
    peer, run = peer_fit(args, "yb174_D2", table), case("cases.py", "kernels", table=table)
    parts = [run | {"compile": seconds} for seconds in run["compile"]]
    one, gradient, energies, jacobian = run["run"]
    yield row(
        "one χ², Yb", peer.get("one"), one, parts[0], agreement(run["chi2"], peer.get("chi2"))
    )
    for work, seconds, part in (
        ("χ² with its gradient", gradient, parts[1]),
        ("the energies, with no measured ones to start from", energies, parts[2]),
        ("their full Jacobian", jacobian, parts[3]),
    ):
        line = row(work, None, seconds, part, f"{seconds / one:.2f} times one χ²")
        yield [line[0], "-", *line[2:]]
    run = case("cases.py", "batch", table=table, size=256)
    answers = agreement(run["chi2"], peer.get("chi2"))
    yield row("one χ² in a vmap of 256", peer.get("one"), run["run"] / 256, run, answers)
    run = case("cases.py", "fit", table=table)
    answers = agreement(run["chi2"], peer.get("fitted_chi2"), or_lower=True)
    yield row("Yb `fit`", peer.get("fit"), run["run"], run, answers)
    command = [sys.executable, "-m", "jaxmqdt", "fit", "yb174_D2", table, "--json"]
    for work in ("first run", "later runs"):
        caches = [str(scratch / f"cache{n}") for n in range(_REPEATS)]
        run = typical([process(command, JAXMQDT_CACHE_DIR=cache) for cache in caches])
        answers = agreement(json.loads(run["output"])["chi2"], peer.get("fitted_chi2"), True)
        yield row(
            f"Yb `jaxmqdt fit`, whole process, {work}", peer.get("fit"), run["wall"], run, answers
        )


def strontium(args: argparse.Namespace, scratch: Path) -> Iterator[list[str]]:
    """The paper's Sr script, and the bootstrap."""
    work = "the paper's Sr script, whole process"
    if args.mqdtfit is None:
        yield [work, "absent", *"-----"]
    else:
        script = args.mqdtfit / "strontium.py"
        moved = scratch / script.name
        moved.write_text(
            script.read_text().replace("import mqdtfit", "from jaxmqdt import mqdtfit")
        )
        commands = [args.peer_python, script], [sys.executable, moved]
        turns = [[process(command, cwd=scratch) for command in commands] for _ in range(_REPEATS)]
        theirs, ours = (typical(list(runs)) for runs in zip(*turns, strict=True))
        ends = [float(re.findall(r"value: (\S+)", run["output"])[0]) for run in (ours, theirs)]
        yield row(work, theirs["wall"], ours["wall"], ours, agreement(*ends))
    peer, run = peer_fit(args, "sr88_1P1", "sr88_1P1"), case("cases.py", "bootstrap", count=1000)
    answers = (
        f"{run['converged']} converged; {agreement(run['chi2'], peer.get('fitted_chi2'), True)}"
    )
    total = 1000 * peer["fit"] if peer else None
    yield row(
        "1000 bootstrap fits of Sr (peer: 1000 times one fit)", total, run["run"], run, answers
    )


def published(args: argparse.Namespace, scratch: Path) -> Iterator[list[str]]:
    """All levels of rydstate's models, or without it those of the catalogue."""
    peer = case("peers.py", "rydstate", args.peer_python)
    entries = peer.get("spectra", [])
    for name in [] if entries else mq.catalogue_names():
        model = mq.load_model(name)
        if model.valid_nu:
            window = (
                model.nu_reference_threshold - model.rydberg / np.minimum(model.valid_nu, 120) ** 2
            )
            entries.append({"model": model.to_dict(), "window": window.tolist()})
    for repeat in (True, False):
        run = case("cases.py", "spectra", entries=entries, repeat=repeat)
        answers = f"{run['levels']} levels"
        if run["error"] is not None:
            verdict = "same" if run["error"] < 1e-7 else "DIFFERENT"
            answers = (
                f"{verdict}: {answers} within {run['error']:.0e} cm⁻¹ of rydstate {peer['version']}"
            )
        work = f"all levels of {len(entries)} published models" + ", whole process" * (not repeat)
        yield row(work, peer.get("seconds"), run["run" if repeat else "wall"], run, answers)


def main() -> int:
    """Print the table. The status is 1 if the two sides disagree on an answer."""
    groups = {group.__name__: group for group in (ytterbium, strontium, published)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--mqdtfit",
        type=lambda text: Path(text).resolve(),
        help="the folder of mqdtfit.py and strontium.py",
    )
    parser.add_argument("--yb-data", type=Path, help="ytterbiumD2data.dat, if not in that folder")
    parser.add_argument("--peer-python", default=sys.executable, help="the peers' interpreter")
    parser.add_argument("--only", choices=groups, help="run one group")
    args = parser.parse_args()
    if args.mqdtfit and not (args.mqdtfit / "mqdtfit.py").exists():
        parser.error(f"{args.mqdtfit} has no mqdtfit.py")
    print(machine())
    rows = [["work", "peer", "jaxmqdt", "ratio", "compilation", "peak memory", "answers"]]
    with tempfile.TemporaryDirectory() as scratch:
        for name in [args.only] if args.only else groups:
            rows += groups[name](args, Path(scratch))
    print_table(rows)
    return int(any("DIFFERENT" in line[-1] for line in rows))


if __name__ == "__main__":
    sys.exit(main())
