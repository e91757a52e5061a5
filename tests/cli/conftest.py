import json
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from sklearn.datasets import load_wine

from qspca._cli import main


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """Runs a command line in a scratch folder that holds wine.csv."""
    monkeypatch.chdir(tmp_path)
    wine = load_wine(as_frame=True)
    wine.data.assign(grape=wine.target_names[wine.target]).to_csv("wine.csv", index=False)

    def run(line, *more):
        code = 0
        try:
            main([*line.split(), *map(str, more)])
        except SystemExit as stop:
            code = stop.code
        out, err = capsys.readouterr()
        return SimpleNamespace(code=code, out=out, err=err, json=lambda: json.loads(out))

    return run


@pytest.fixture
def planted(run, rng):
    """Writes groups.csv and sets.csv: group a follows `arm`, b follows `dose`, and c follows nothing."""
    n, sizes = 300, {"a": 8, "b": 7, "c": 6, "z": 49}
    groups = {name: [f"{name}{i}" for i in range(size)] for name, size in sizes.items()}
    index = pd.Index([f"s{row}" for row in range(n)], name="sample")
    values = pd.DataFrame(rng.standard_normal((n, 70)), index, [name for each in groups.values() for name in each])
    labels = pd.DataFrame({"arm": rng.choice(["placebo", "drug"], n), "dose": rng.uniform(0, 1, n).round(3)}, index)
    for name, score in {"a": 3 * (labels.arm == "drug"), "b": -5 * labels.dose, "c": rng.normal(0, 1.5, n)}.items():
        values[groups[name]] += np.asarray(score)[:, None]
    del groups["z"]
    values.join(labels).to_csv("groups.csv")
    pairs = [(name, member) for name, members in groups.items() for member in members]
    pd.DataFrame(pairs, columns=["group", "variable"]).to_csv("sets.csv", index=False)
    return SimpleNamespace(values=values, labels=labels, groups=groups)
