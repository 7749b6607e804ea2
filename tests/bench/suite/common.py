"""What the parts of the benchmark share: paths, running a command, and a row of the result."""

import json
import os
import shutil
import statistics
import subprocess
import sys
import time
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

BUILD = Path(__file__).resolve().parents[3] / "build"
TURNBACK = BUILD / "cli/turnback"
BARE = BUILD / "tests/bare"
PATIENCE = 180

Command = list[str | Path | int | float]


def example(name: str) -> Path:
    return BUILD / "examples" / name / name


def words(command: Command) -> list[str]:
    return [str(word) for word in command]


def say(text: str) -> None:
    print(f"bench: {text}", file=sys.stderr, flush=True)


def run(command: Command, **variables: str) -> tuple[str, float]:
    """Returns its output, and the seconds that it took."""
    began = time.monotonic()
    done = subprocess.run(words(command), env=os.environ | variables, stdin=subprocess.DEVNULL, capture_output=True,
                          text=True, timeout=PATIENCE)
    if done.returncode:
        sys.exit(f"bench: {' '.join(words(command))} exited with {done.returncode}:\n{done.stderr}")
    return done.stdout, time.monotonic() - began


def warm(mebibytes: int = 2048) -> None:
    """A hypervisor may take back memory that has been free for some seconds, and the next to touch it then waits many
    times as long. This pays that, so that no measured run does."""
    run([BARE, "touch", mebibytes])


def info(recording: str) -> Any:
    return json.loads(run([TURNBACK, "info", recording, "--json"])[0])


def record(recording: str, *options: str | int) -> Command:
    shutil.rmtree(recording, ignore_errors=True)
    return [TURNBACK, "record", "-o", recording, "--audit=0", *options, "--"]


def ratios(tops: list[float], bottoms: list[float]) -> list[float]:
    """Of the runs that were made side by side."""
    return [top / bottom for top, bottom in zip(tops, bottoms)]


def best_ratio(tops: list[float], bottoms: list[float]) -> float:
    """Of the best time of each. A busy machine only ever adds to a time."""
    return min(tops) / min(bottoms)


@dataclass
class Row:
    what: str
    samples: list[float]
    least: float | None = None
    most: float | None = None
    note: str = ""
    best: float | None = None  # the ratio of the best times, which is then what counts
    median: float = field(init=False)
    met: bool = field(init=False)

    def __post_init__(self) -> None:
        self.median = statistics.median(self.samples)
        judged = self.median if self.best is None else self.best
        self.met = (self.least is None or judged >= self.least) and (self.most is None or judged <= self.most)
