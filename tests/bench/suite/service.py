"""acmeair's latency at half its peak load, and what it costs when idle."""

import json
import subprocess
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from common import BUILD, PATIENCE, Command, Row, example, ratios, record, run, say, words

LOAD_SECONDS = 21  # two snapshots
IDLE_SECONDS = 10


@contextmanager
def serving(prefix: Command) -> Iterator[tuple[int, int]]:
    """Gives the port and the process."""
    for old in Path().glob("air.db*"):
        old.unlink()
    with subprocess.Popen(words(prefix + [example("acmeair"), "--port", 0, "--db", "air.db"]), stderr=subprocess.PIPE,
                          stdin=subprocess.DEVNULL, text=True) as server:
        try:
            line = next(line for line in server.stderr or [] if "127.0.0.1:" in line)
            yield int(line.split("127.0.0.1:")[1].split("/")[0].split()[0]), server.pid
        finally:
            server.terminate()
            server.communicate(timeout=PATIENCE)


def load(prefix: Command, seconds: int, *options: str | int) -> Any:
    with serving(prefix) as (port, _):
        return json.loads(run([BUILD / "examples/acmeair/acmeair-load", "--port", port, "--requests", 10**9,
                               "--seconds", seconds, *options])[0])


def latency(repeats: int) -> list[Row]:
    peak = load([], 3)
    rate = int(peak["requests"] / peak["seconds"] / 2)
    say(f"acmeair at {rate} requests a second")
    pairs = [(load(record("rec", "--snapshot-every", "10s"), LOAD_SECONDS, "--rate", rate),
              load([], LOAD_SECONDS, "--rate", rate)) for _ in range(repeats)]
    return [Row(f"acmeair, recorded / plain: {what} latency",
                ratios([pair[0][key] for pair in pairs], [pair[1][key] for pair in pairs]), most=most,
                note=f"{rate:,} requests a second")
            for what, key, most in (("mean", "mean_ms", 1.02), ("p99", "p99_ms", 1.1))]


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
