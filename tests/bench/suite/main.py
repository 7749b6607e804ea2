"""Measures Turnback against its targets. Every figure is a ratio of runs that were made side by side."""

import argparse
import json
import os
import tempfile
from dataclasses import asdict
from pathlib import Path

import cost
import counters
import guests
import report
import savina
import service
import snapshots
from common import Row

PARTS = ["savina", "peers", "instructions", "cost", "bank", "scaling", "acmeair", "counters", "guests", "idle",
         "snapshots"]


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/bench", description=__doc__)
    parser.add_argument("--json", action="store_true", help="print JSON, with every sample")
    parser.add_argument("--chart", type=Path, metavar="FILE", help="also draw the comparison with the peers, as SVG")
    parser.add_argument("--repeats", type=int, default=3, choices=range(1, 100), metavar="N", help="default: 3")
    parser.add_argument("--seconds", type=float, default=1, help="a run's least length on one worker (default: 1)")
    parser.add_argument("--parts", nargs="+", default=PARTS, choices=PARTS, help="peers and instructions need savina")
    parser.add_argument("--only", nargs="+", default=savina.names(), choices=savina.names(), metavar="BENCHMARK")
    options = parser.parse_args()
    chart = options.chart and options.chart.resolve()
    rows: list[Row] = []
    figures: savina.Figures = {}
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        if "savina" in options.parts:
            figures = savina.measure(options.only, options.repeats, options.seconds, "peers" in options.parts,
                                     "instructions" in options.parts)
            rows += savina.summarize(figures)
        if "cost" in options.parts:
            rows += cost.of_savina(options.only, options.repeats, options.seconds, figures)
        rows += cost.of_bank(options.repeats) if "bank" in options.parts else []
        rows += savina.scaling(options.repeats) if "scaling" in options.parts else []
        rows += service.latency(options.repeats) if "acmeair" in options.parts else []
        rows += counters.measure(options.repeats) if "counters" in options.parts else []
        rows += guests.measure(options.repeats) if "guests" in options.parts else []
        rows += service.idle() if "idle" in options.parts else []
        rows += snapshots.measure(options.repeats) if "snapshots" in options.parts else []
    if chart:
        chart.write_text(report.chart(figures))
    if options.json:
        print(json.dumps({"targets": [asdict(row) for row in rows], "savina": figures}))
    else:
        print(report.targets(rows) + ("\n\n" + report.details(figures) if figures else ""))


main()
