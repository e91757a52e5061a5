"""Run the benchmarks, on an otherwise idle machine."""

import argparse
import platform
from importlib.metadata import version
from pathlib import Path

import joblib
import pandas as pd

from benchmarks import ablation, accuracy, error_rates, factor_scale, groups, peers, reading, scale, speed
from benchmarks.data import Setting

USUAL = {
    "many": groups.many,
    "cells": groups.cells,
    "stages": groups.stages,
    "q": speed.all_q,
    "growth": speed.growth,
    "certify": speed.certificates,
    "reading": reading.csv_speed,
}
LONG = {
    "groups": groups.beside_peers,
    "peers": peers.compare,
    "factor-growth": factor_scale.growth,
    "screening": factor_scale.screening,
    "atlas": factor_scale.atlas,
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
    arguments = parser.parse_args()
    chosen = list(sections) if arguments.sections == ["all"] else arguments.sections or list(USUAL)
    if unknown := set(chosen) - set(sections):
        parser.error(f"no such section: {', '.join(sorted(unknown))}")
    versions = ", ".join(f"{name} {version(name)}" for name in ("qspca", "numpy", "numba", "scikit-learn", "abess"))
    print(f"{joblib.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}, {versions}")
    for name in chosen:
        print(f"\n## {name}\n", flush=True)
        rows = pd.DataFrame(sections[name](Setting(arguments.seed, arguments.data)), dtype=object)
        if len(rows):
            print(rows.where(rows.notna(), "").to_markdown(index=False, disable_numparse=True), flush=True)


if __name__ == "__main__":
    main()
