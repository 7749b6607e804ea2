"""The recorded counters beside redis-server, under redis-benchmark."""

import socket
import subprocess
import time
from collections.abc import Iterator
from contextlib import contextmanager

from common import PATIENCE, Command, Row, example, ratios, record, run, say, words

REQUESTS = 100_000


@contextmanager
def serving(command: Command) -> Iterator[int]:
    """Gives the port, which it has added to the command."""
    with socket.create_server(("127.0.0.1", 0)) as spare:
        port = spare.getsockname()[1]
    with subprocess.Popen(words(command + ["--port", port]), stdout=subprocess.DEVNULL,
                          stderr=subprocess.DEVNULL) as server:
        try:
            time.sleep(2)  # for the first snapshot, too
            yield port
        finally:
            server.terminate()
            server.wait(PATIENCE)


def rate(port: int, depth: int) -> float:
    requests = REQUESTS * (1 if depth == 1 else 8)
    output = run(["redis-benchmark", "-p", port, "-t", "incr", "-c", 32, "-P", depth, "-n", requests, "--csv"])[0]
    return float(output.splitlines()[-1].split(",")[1].strip('"'))


def measure(repeats: int) -> list[Row]:
    say("counters")
    rows = []
    with (serving(record("rec") + [example("counters")]) as ours,
          serving(["redis-server", "--bind", "127.0.0.1", "--save", ""]) as theirs):
        for depth, what, least in ((1, "", 1.0), (16, ", 16 in a pipeline", None)):
            first, second = zip(*((rate(ours, depth), rate(theirs, depth)) for _ in range(3 * repeats)))
            rows.append(Row(f"counters, recorded / redis-server: requests a second{what}",
                            ratios(list(first), list(second)), least=least,
                            note=f"Redis: {sorted(second)[len(second) // 2]:,.0f}"))
    return rows
