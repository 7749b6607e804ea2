"""Debian's own servers under their usual clients, recorded beside plain."""

import re
import socket
import subprocess
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from common import BUILD, PATIENCE, TURNBACK, Command, Row, info, ratios, run, say, words

PAIRS_A_REPEAT = 10
SETTLING_SECONDS = 2  # for the first snapshot and the first audit


def redis(port: int) -> Command:
    Path(f"data{port}").mkdir()
    return ["redis-server", "--bind", "127.0.0.1", "--port", port, "--dir", f"data{port}", "--appendonly", "yes"]


def redis_rate(port: int) -> float:
    output = run(["redis-benchmark", "-p", port, "-t", "set,get", "-r", 10_000, "-n", 60_000, "--csv"])[0]
    return 2 / sum(1 / float(line.split(",")[1].strip('"')) for line in output.splitlines()[1:])


def lighttpd(port: int) -> Command:
    Path("index.html").write_text("<p>Hello</p>\n" * 80)
    Path(f"{port}.conf").write_text(f'server.document-root = "{Path.cwd()}"\nserver.bind = "127.0.0.1"\n'
                                    f"server.port = {port}\n")
    servers = BUILD / "servers/usr"
    return ["env", f"LD_LIBRARY_PATH={servers}/lib/x86_64-linux-gnu", servers / "sbin/lighttpd", "-D",
            "-m", servers / "lib/lighttpd", "-f", f"{port}.conf"]


def lighttpd_rate(port: int) -> float:
    output = run(["wrk", "-t1", "-c32", "-d1", f"http://127.0.0.1:{port}/index.html"])[0]
    return float(re.findall(r"Requests/sec: *([0-9.]+)", output)[0])


@contextmanager
def serving(prefix: Command, server: Callable[[int], Command]) -> Iterator[tuple[int, int]]:
    """Gives the port, and the id of the process that was started."""
    with socket.create_server(("127.0.0.1", 0)) as spare:
        port = spare.getsockname()[1]
    with subprocess.Popen(words(prefix + server(port)), stdout=subprocess.DEVNULL,
                          stderr=subprocess.DEVNULL) as process:
        try:
            time.sleep(SETTLING_SECONDS)
            yield port, process.pid
        finally:
            process.terminate()
            process.wait(PATIENCE)


def recorders_kibibytes(guardian: int) -> float:
    """Its own memory; the trace buffers are shared, and of a fixed size."""
    for child in Path(f"/proc/{guardian}/task/{guardian}/children").read_text().split():
        status = Path(f"/proc/{child}/status").read_text()
        if status.startswith("Name:\tturnback record"):
            return float(re.findall(r"RssAnon:\s*(\d+)", status)[0])
    raise RuntimeError("the recorder is gone")


def compare(server: Callable[[int], Command], rate: Callable[[int], float], repeats: int) -> list[Row]:
    """At the default settings, audits included, except that history is short enough to be discarded meanwhile."""
    name = server.__name__
    say(name)
    recorded, plain, memory = [], [], []
    with (serving([TURNBACK, "record", "-o", name, "--keep", "20s", "--"], server) as (ours, guardian),
          serving([], server) as (theirs, _)):
        for _ in range(PAIRS_A_REPEAT * repeats):
            recorded.append(rate(ours))
            memory.append(recorders_kibibytes(guardian))
            plain.append(rate(theirs))
    facts = info(name)
    if facts["warnings"] or facts["gaps"]:
        raise RuntimeError(f"{name} was not recorded whole")
    third = len(memory) // 3
    return [Row(f"{name}, recorded / plain: requests a second", ratios(recorded, plain), least=0.8,
                note=f"plain: {sorted(plain)[len(plain) // 2]:,.0f}"),
            Row(f"{name}: the recorder's most memory, in the last third / in the first",
                [max(memory[-third:]) / max(memory[:third])], most=1.2, note=f"{max(memory) / 1024:.1f} MiB")]


def measure(repeats: int) -> list[Row]:
    return compare(redis, redis_rate, repeats) + compare(lighttpd, lighttpd_rate, repeats)
