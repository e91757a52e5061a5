"""Run the benchmarks, on an otherwise idle machine."""

import argparse
import platform
import sys
from importlib.metadata import version
from pathlib import Path

import joblib
import pandas as pd

from benchmarks import (
    ablation,
    accuracy,
    atlas,
    cells,
    designs,
    error_rates,
    factor_scale,
    factor_speed,
    factor_stages,
    groups,
    peers,
    reading,
    reproducibility,
    scale,
    speed,
)
from benchmarks.data import Setting

USUAL = {
    "factor-speed": factor_speed.beside_peers,
    "many": factor_speed.many,
    "cells": cells.number_given,
    "q": speed.all_q,
    "growth": speed.growth,
    "certify": speed.certificates,
    "reading": reading.csv_speed,
}
LONG = {
    "groups": groups.untuned,
    "held-out": groups.held_out,
    "designs": designs.right_number,
    "programs": cells.number_chosen,
    "groups-tuned": groups.tuned,
    "stages": factor_stages.stages,
    "reproducibility": reproducibility.predictions,
    "peers": peers.compare,
    "factor-growth": factor_scale.growth,
    "very-wide": factor_scale.very_wide,
    "screening": factor_scale.screening,
    "atlas": atlas.compare,
    "wide": scale.wide,
    "sparse": scale.sparse,
    "tall": scale.tall,
    "accuracy": accuracy.off_the_model,
    "accuracy-scikit-learn": accuracy.scikit_learn_off_the_model,
    "ablation": ablation.stages,
    "errors": error_rates.simulate,
}


def main() -> None:
    sections = USUAL | LONG
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"by default {', '.join(USUAL)}; also {', '.join(LONG)}, or all")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--data", type=Path, default=Path("../shared/data"), help="the folder of public data sets")
    parser.add_argument("--methods", nargs="+", help="only these methods or stages, such as qspca; * is a wildcard")
    parser.add_argument("--tables", nargs="+", help="only these tables, families or simulated cases; * is a wildcard")
    parser.add_argument("--limit", type=int, default=300, help="processor seconds for a peer in R on one table")
    parser.add_argument(
        "--effort",
        type=float,
        default=1.0,
        help="scales the trials of errors and designs, and the size of the tables of factors at scale",
    )
    parser.add_argument("--draws", type=int, default=5, help="how often a few rows are drawn from a real table")
    parser.add_argument("--progress", action="store_true", help="write each row to standard error when it is ready")
    arguments = parser.parse_args()
    setting = Setting(
        arguments.seed,
        arguments.data,
        arguments.methods,
        arguments.tables,
        arguments.limit,
        arguments.effort,
        arguments.draws,
    )
    chosen = list(sections) if arguments.sections == ["all"] else arguments.sections or list(USUAL)
    if unknown := set(chosen) - set(sections):
        parser.error(f"no such section: {', '.join(sorted(unknown))}")
    versions = ", ".join(f"{name} {version(name)}" for name in ("qspca", "numpy", "numba", "scikit-learn", "abess"))
    print(f"{joblib.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}, {versions}")
    for name in chosen:
        print(f"\n## {name}\n", flush=True)
        ready = []
        for row in sections[name](setting):
            ready.append(row)
            if arguments.progress:
                print(row, file=sys.stderr, flush=True)
        rows = pd.DataFrame(ready, dtype=object)
        if len(rows):
            print(rows.where(rows.notna(), "").to_markdown(index=False, disable_numparse=True), flush=True)


if __name__ == "__main__":
    main()
