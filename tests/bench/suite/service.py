"""acmeair's latency at half its peak load, and what it costs when idle."""

import json
import math
import statistics
import subprocess
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from common import BUILD, PATIENCE, Command, Row, example, info, ratios, record, run, say, words

PAIRS_A_REPEAT = 20  # of a second each
IDLE_SECONDS = 10


@contextmanager
def serving(prefix: Command, database: str = "air.db") -> Iterator[tuple[int, int]]:
    """Gives the port and the process."""
    for old in Path().glob(database + "*"):
        old.unlink()
    with subprocess.Popen(words(prefix + [example("acmeair"), "--port", 0, "--db", database]), stderr=subprocess.PIPE,
                          stdin=subprocess.DEVNULL, text=True) as server:
        try:
            line = next(line for line in server.stderr or [] if "127.0.0.1:" in line)
            yield int(line.split("127.0.0.1:")[1].split("/")[0].split()[0]), server.pid
        finally:
            server.terminate()
            server.communicate(timeout=PATIENCE)


def on_core(core: int) -> Command:
    return ["taskset", "-c", core]


def load(port: int, *options: str | int) -> Any:
    return json.loads(run(on_core(1) + [BUILD / "examples/acmeair/acmeair-load", "--port", port, "--requests", 10**9,
                                        "--seconds", 1, *options])[0])


def interval(samples: list[float]) -> str:
    """Of their geometric mean, at 95%."""
    logs = [math.log(sample) for sample in samples]
    middle, reach = statistics.mean(logs), 2 * statistics.stdev(logs) / math.sqrt(len(logs))
    return f"{math.exp(middle):.3f} on average, {math.exp(middle - reach):.3f} to {math.exp(middle + reach):.3f}"


def latency(repeats: int) -> list[Row]:
    """The servers and the recorder have one core, and the driver has the other."""
    with serving(on_core(0)) as (port, _):
        peak = load(port)
    rate = int(peak["requests"] / peak["seconds"] / 2)
    say(f"acmeair at {rate} requests a second")
    runs: dict[int, list[Any]] = {}
    with (serving(on_core(0) + record("rec"), "recorded.db") as (recorded, _), serving(on_core(0)) as (plain, _)):
        time.sleep(2)
        for pair in range(PAIRS_A_REPEAT * repeats):
            for port in (recorded, plain)[::1 if pair % 2 else -1]:
                runs.setdefault(port, []).append(load(port, "--rate", rate))
    rows = []
    for what, key, most in (("mean", "mean_ms", 1.03), ("p99", "p99_ms", 1.1)):
        samples = ratios([each[key] for each in runs[recorded]], [each[key] for each in runs[plain]])
        rows.append(Row(f"acmeair, recorded / plain: {what} latency", samples, most=most, note=interval(samples)))
    sizes = info("rec")["bytes"]
    minutes = 2**30 / (sizes["trace"] + sizes["data"] + sizes["snapshots"]) * len(runs[recorded]) / 60
    return rows + [Row("acmeair: minutes of history in 1 GiB", [minutes], note=f"{rate:,} requests a second")]


def cpu_seconds(pid: int) -> float:
    """Of the process's present threads, and of all under it."""
    tasks = list(Path(f"/proc/{pid}/task").iterdir())
    children = run(["sh", "-c", f"pgrep -P {pid} || true"])[0].split()
    return (sum(int((task / "schedstat").read_text().split()[0]) for task in tasks) / 1e9 +
            sum(cpu_seconds(int(child)) for child in children))


def idle() -> list[Row]:
    with serving(record("rec")) as (_, pid):
        time.sleep(3)
        before = cpu_seconds(pid)
        time.sleep(IDLE_SECONDS)
        share = (cpu_seconds(pid) - before) / IDLE_SECONDS
    return [Row("an idle recorded acmeair, % of a core", [100 * share], most=0.5)]
