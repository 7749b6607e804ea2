"""The Savina benchmarks: plain, recorded and replayed, and beside Erlang and CAF."""

import json
import re
from collections import defaultdict
from collections.abc import Callable
from functools import cache
from pathlib import Path
from statistics import geometric_mean, median

from common import BUILD, TURNBACK, Command, Row, best_ratio, example, info, ratios, record, run, say, warm

SAVINA = example("savina")
PEER_TARGETS = {"pingpong": 18, "threadring": 18, "counting": 5, "fjcreate": 10, "fjthroughput": 5, "chameneos": 3,
                "big": 3}
FIRST_SIZE = 200

Figures = dict[str, dict[str, list[float]]]  # by benchmark and by what was measured


def add_ratio(figures: dict[str, list[float]], key: str, tops: list[float], bottoms: list[float]) -> None:
    figures[key] = ratios(tops, bottoms)
    figures[f"best_{key}"] = [best_ratio(tops, bottoms)]


def best_of(figures: dict[str, list[float]], key: str) -> float:
    """The median, for what is no time."""
    return median(figures.get(f"best_{key}", figures[key]))


def names() -> list[str]:
    return run([SAVINA, "--list"])[0].split()


def warm_for(command: Command) -> None:
    warm(4096 if "counting" in command else 2048)  # its flood is all in memory at once


def seconds(command: Command, **variables: str) -> float:
    warm_for(command)
    return float(json.loads(run(command, **variables)[0])["seconds"])


def savina(name: str, size: int) -> Command:
    return [SAVINA, name, "--size", size, "--json"]


def plain(name: str, size: int, workers: int) -> float:
    return seconds(savina(name, size), TURNBACK_WORKERS=str(workers))


def erlang(name: str, size: int, workers: int) -> float:
    return seconds(["erl", "-noshell", "+S", f"{workers}:{workers}", "+P", 20_000_000, "-pa", BUILD / "peers", "-run",
                    "savina", "main", name, size])


def caf(name: str, size: int, workers: int) -> float:
    return seconds([BUILD / "peers/savina-caf", name, size, workers])


def size_for(runtime: Callable[[str, int, int], float], name: str, length: float) -> int:
    """One at which a run on one worker lasts a little longer than that."""
    size = FIRST_SIZE
    power = 0.5 if name == "sortedlist" else 1  # its time grows with the square
    while (taken := max(runtime(name, size, 1), 1e-5)) < length / 4:
        size = int(size * min(length / 2 / taken, 100) ** power)
    size = int(size * (1.15 * length / taken) ** power)
    while (taken := runtime(name, size, 1)) < length:
        size = int(size * (1.15 * length / taken) ** power) + 1
    return size


@cache
def replays_start() -> float:
    """The seconds that a replay of next to nothing takes, beyond what a plain run does."""
    tiny = savina("pingpong", 1)
    run(record("tiny") + tiny)
    return min(run([TURNBACK, "replay", "tiny"])[1] for _ in range(10)) - min(run(tiny)[1] for _ in range(10))


def measure_one(name: str, repeats: int, length: float, with_peers: bool) -> dict[str, list[float]]:
    figures: dict[str, list[float]] = defaultdict(list)
    size = size_for(plain, name, length)
    peers = {peer: size_for(peer, name, length) for peer in (erlang, caf) if with_peers and name in PEER_TARGETS}
    for _ in range(repeats):
        for workers in (1, 2):
            warm_for([name])
            output, whole = run(savina(name, size), TURNBACK_WORKERS=str(workers))
            result = json.loads(output)
            recorded = seconds(record("rec", "--workers", workers) + savina(name, size))
            figures[f"plain{workers}"].append(result["seconds"])
            figures[f"recorded{workers}"].append(recorded)
            facts = info("rec")
            figures[f"bytes{workers}"].append((facts["bytes"]["trace"] + facts["bytes"]["data"]) / facts["last_turn"])
            if workers == 1:
                figures["nanoseconds"].append(1e9 * result["seconds"] / result["turns"])
                warm_for([name])
                figures["whole"].append(whole)
                figures["replayed"].append(run([TURNBACK, "replay", "rec"])[1])
            for peer, its_size in peers.items():
                figures[f"{peer.__name__}_time{workers}"].append(peer(name, its_size, workers) / its_size * size)
    for workers in (1, 2):
        recorded_times = figures[f"recorded{workers}"]
        add_ratio(figures, f"overhead{workers}", recorded_times, figures[f"plain{workers}"])
        for peer in peers:
            add_ratio(figures, f"{peer.__name__}{workers}", figures[f"{peer.__name__}_time{workers}"], recorded_times)
    add_ratio(figures, "two", figures["plain2"], figures["plain1"])
    add_ratio(figures, "replay", figures["replayed"], figures["whole"])
    start = replays_start()
    add_ratio(figures, "replay_less_start", [each - start for each in figures["replayed"]], figures["whole"])
    figures["best_nanoseconds"] = [min(figures["nanoseconds"])]
    figures["size"] = [size]
    return figures


def instructions(name: str, size: int) -> dict[str, list[float]]:
    """In the program's own process, for each turn, on one worker. Taking off a tiny run leaves out the start."""
    def count(prefix: Command, size: int) -> tuple[int, int]:
        output = run(prefix + ["valgrind", "--tool=callgrind", "--callgrind-out-file=calls"] + savina(name, size),
                     TURNBACK_WORKERS="1")[0]
        totals = re.findall(r"^(?:summary|totals): (\d+)", Path("calls").read_text(), re.MULTILINE)
        return int(totals[0]), json.loads(output)["turns"]

    def each_turn(prefix: Callable[[], Command]) -> list[float]:
        many, few = count(prefix(), size), count(prefix(), size // 4)
        return [(many[0] - few[0]) / max(many[1] - few[1], 1)]

    return {"plain_instructions": each_turn(list),
            "recorded_instructions": each_turn(lambda: record("rec", "--no-snapshots"))}


def measure(chosen: list[str], repeats: int, length: float, with_peers: bool, with_counts: bool) -> Figures:
    figures = {}
    for name in chosen:
        say(name)
        figures[name] = measure_one(name, repeats, length, with_peers)
        if with_counts and name in PEER_TARGETS:
            figures[name] |= instructions(name, max(int(figures[name]["size"][0] / length / 400), 8))
    return figures


def mean_and_worst(figures: Figures, key: str, what: str, mean: float | None, worst: float | None) -> list[Row]:
    best = {name: best_of(each, key) for name, each in figures.items()}
    name = max(best, key=lambda name: best[name])
    is_time = f"best_{key}" in figures[name]
    means = [geometric_mean(each) for each in zip(*(figures[name][key] for name in figures))]
    rows = [Row(f"{what}, geometric mean", means, most=mean, best=geometric_mean(best.values()) if is_time else None),
            Row(f"{what}, worst", figures[name][key], most=worst, note=name, best=best[name] if is_time else None)]
    return [row for row in rows if row.most or not (mean or worst)]


def summarize(figures: Figures) -> list[Row]:
    rows = []
    for name, workers in ((name, workers) for name in PEER_TARGETS for workers in (1, 2)):
        if f"erlang{workers}" in figures.get(name, {}):
            peer = min(("erlang", "caf"), key=lambda peer: best_of(figures[name], f"{peer}{workers}"))
            rows.append(Row(f"{name}, recorded on {workers}: times as fast as the faster peer",
                            figures[name][f"{peer}{workers}"], least=PEER_TARGETS[name],
                            note={"erlang": "Erlang", "caf": "CAF"}[peer],
                            best=best_of(figures[name], f"{peer}{workers}")))
    rows += mean_and_worst(figures, "two", "time on two workers / on one", None, 1.15)
    if "trapezoid" in figures:
        speedups = [1 / each for each in figures["trapezoid"]["two"]]
        rows.append(Row("trapezoid: times as fast on two", speedups, least=1.8,
                        best=1 / best_of(figures["trapezoid"], "two")))
    rows += mean_and_worst(figures, "overhead1", "recorded / plain, 1 worker", 1.04, 1.12)
    rows += mean_and_worst(figures, "overhead2", "recorded / plain, 2 workers", 1.08, 1.2)
    rows += mean_and_worst(figures, "bytes2", "bytes of trace a turn, 2 workers", 0.5, 3)
    rows += mean_and_worst(figures, "replay", "replay / plain, 1 worker", 1.15, None)
    less_start = f"the same, less the {1000 * replays_start():.0f} ms that a replay takes to start"
    return rows + mean_and_worst(figures, "replay_less_start", less_start, None, None)[:1]


def scaling(repeats: int) -> list[Row]:
    rows = []
    for what, name, size in (("actors", "fjcreate", 1_000_000), ("messages", "counting", 4_000_000)):
        samples = []
        for _ in range(repeats):
            warm(4096)
            many = seconds(record("rec") + savina(name, 10 * size))
            samples.append(many / seconds(record("rec") + savina(name, size)))
        rows.append(Row(f"time for ten times the {what}", samples, most=12, note=f"{name} {size:,}"))
    return rows
