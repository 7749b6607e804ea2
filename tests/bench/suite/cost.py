"""What the program's own timing leaves out: the recorder's processor time, and how fast the disk fills."""

import contextlib
import os
import resource
import subprocess
import time
from collections import defaultdict
from pathlib import Path
from statistics import median
from typing import Any

import savina
from common import TURNBACK, Command, Row, example, info, record, run, say, words

BANK_SECONDS = 10


def processor_seconds(command: Command) -> float:
    """Of the command and all processes under it, on one worker."""
    if command[-2] != 1:  # its size
        savina.warm_for(command)
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    run(command, TURNBACK_WORKERS="1")
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def of_savina(chosen: list[str], repeats: int, length: float, known: savina.Figures) -> list[Row]:
    """The time of a tiny run is taken off both, as that of the start. A recorded start costs nearly as much as a run,
    and the machine's speed drifts; so it is measured anew beside each."""
    figures: savina.Figures = defaultdict(lambda: defaultdict(list))
    tiny = savina.savina("pingpong", 1)
    for name in chosen:
        say(f"processor time of {name}")
        size = int(known[name]["size"][0]) if name in known else savina.size_for(savina.plain, name, length)
        command = savina.savina(name, size)
        runs = [(processor_seconds(record("rec") + tiny), processor_seconds(record("rec") + command),
                 processor_seconds(command), processor_seconds(tiny)) for _ in range(repeats)]
        recorded_starts, recorded, plain, starts = zip(*runs)
        savina.add_ratio(figures[name], "cost", [each - min(recorded_starts) for each in recorded],
                         [each - min(starts) for each in plain])
    return savina.mean_and_worst(figures, "cost", "processor time of all processes, recorded / plain, 1 worker", 1.15,
                                 1.35)


def watch_recorder(guardian: "subprocess.Popen[bytes]") -> float:
    """Returns once it has ended. Gives the seconds that its recorder had used at the last look."""
    ticks = 0
    while guardian.poll() is None:
        with contextlib.suppress(OSError):
            for child in Path(f"/proc/{guardian.pid}/task/{guardian.pid}/children").read_text().split():
                name, fields = Path(f"/proc/{child}/stat").read_text().rsplit(")", 1)
                if name.endswith("(turnback record"):
                    ticks = sum(int(field) for field in fields.split()[11:13])
        time.sleep(0.05)
    return ticks / os.sysconf("SC_CLK_TCK")


def slowest_goto(facts: Any) -> tuple[float, float]:
    """The seconds to the last turn of the longest epoch, and to a snapshot's own turn."""
    def goto(turn: int) -> float:
        return median(run([TURNBACK, "goto", "rec", turn])[1] for _ in range(3))

    turns: list[int] = [snapshot["turn"] for snapshot in facts["snapshots"]]
    epochs = zip([1] + turns, turns + [int(facts["last_turn"]) + 1])
    end = max(epochs, key=lambda epoch: epoch[1] - epoch[0])[1]
    return goto(end - 1), goto(turns[len(turns) // 2] if turns else 1)


def record_bank() -> tuple[float, ...]:
    began = time.monotonic()
    with subprocess.Popen(words(record("rec") + [example("bank"), "--seconds", BANK_SECONDS]),
                          stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as guardian:
        share = watch_recorder(guardian) / (time.monotonic() - began)
    facts = info("rec")
    if guardian.returncode or not share or facts["gaps"] or facts["first_turn"] != 1:
        raise SystemExit("bench: the bank was not recorded whole")
    size = facts["bytes"]["trace"] + facts["bytes"]["data"]
    slowest, own = slowest_goto(facts)
    return (size / facts["last_turn"], facts["last_turn"] / BANK_SECONDS / 1e6,
            2**30 / (size + facts["bytes"]["snapshots"]) * BANK_SECONDS / 60, 100 * share, slowest / own, slowest)


def of_bank(repeats: int) -> list[Row]:
    say("bank")
    targets = {"bytes of trace a turn": 1.0, "million turns a second": None, "minutes of history in 1 GiB": None,
               "the recorder's processor time, % of a core": None,
               "the slowest cold goto / one to a snapshot's own turn": 10, "that goto, in seconds": None}
    samples = zip(*(record_bank() for _ in range(repeats)))
    return [Row(f"bank at full speed: {name}", list(each), most=most)
            for (name, most), each in zip(targets.items(), samples)]
