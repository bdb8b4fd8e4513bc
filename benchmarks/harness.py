"""Timing, and running each case in a process of its own. This file imports no JAX."""

import json
import os
import platform
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path
from statistics import median
from typing import Any

HERE = Path(__file__).parent


def once(work: Callable[[], Any]) -> tuple[float, Any]:
    """Seconds and the result."""
    start = time.perf_counter()
    result = work()
    return time.perf_counter() - start, result


def medians(*works: Callable[[], Any], seconds: float = 2.0) -> list[float]:
    """The median time of each work. They take turns, so that a drifting machine hits all alike."""
    times: list[list[float]] = [[] for _ in works]
    end = time.perf_counter() + seconds * len(works)
    while len(times[0]) < 3 or time.perf_counter() < end:
        for work, record in zip(works, times, strict=True):
            record.append(once(work)[0])
    return [median(record) for record in times]


def process(command: list[Any], stdin: str = "", cwd: Any = None, **env: str) -> dict[str, Any]:
    """Run a command: its wall time, peak memory in MB, and output."""
    with tempfile.TemporaryFile("w+") as given, tempfile.TemporaryFile("w+") as printed:
        given.write(stdin)
        given.seek(0)
        start = time.perf_counter()
        environment = os.environ | {"MPLBACKEND": "Agg"} | env
        child = subprocess.Popen(command, stdin=given, stdout=printed, cwd=cwd, env=environment)
        _, status, usage = os.wait4(child.pid, 0)
        wall = time.perf_counter() - start
        child.returncode = os.waitstatus_to_exitcode(status)
        if child.returncode:
            raise subprocess.CalledProcessError(child.returncode, command)
        printed.seek(0)
        memory = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
        return {"wall": wall, "memory": memory, "output": printed.read()}


def case(script: str, name: str, python: str = sys.executable, **arguments: Any) -> dict[str, Any]:
    """Call the function `name` of a script here, in a new process."""
    run = process([python, HERE / script, name], json.dumps(arguments))
    return run | json.loads(run["output"].splitlines()[-1])


def serve(functions: dict[str, Any]) -> None:
    """The other end of `case`."""
    print("\n" + json.dumps(functions[sys.argv[1]](**json.load(sys.stdin))))


def duration(seconds: float) -> str:
    """Seconds with three digits and a fitting unit."""
    scale, unit = (1, "s") if seconds >= 1 else (1e3, "ms") if seconds >= 1e-3 else (1e6, "µs")
    return f"{seconds * scale:.3g} {unit}"


def print_table(rows: list[list[Any]]) -> None:
    """A Markdown table whose first row is the header."""
    for row in (rows[0], ["---"] * len(rows[0]), *rows[1:]):
        print("| " + " | ".join(map(str, row)) + " |", flush=True)


def machine() -> str:
    """Hardware and versions."""
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.split(":")[1].strip() for line in lines if line.startswith("model name")]
    packages = ", ".join(f"{name} {version(name)}" for name in ("jaxmqdt", "jax", "numpy", "scipy"))
    cpu = f"{names[0] if names else platform.processor()}, {os.cpu_count()} cores"
    return f"{cpu}, {platform.system()}, Python {platform.python_version()}, {packages}"
