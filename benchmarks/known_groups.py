"""Real tables whose variables fall into groups that are known from outside the data."""

import subprocess
import tempfile
import warnings
import zlib
from collections.abc import Iterator, Mapping
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.datasets import load_breast_cancer

import qspca
from benchmarks import rscript
from benchmarks.data import Setting

#: The tables that the defaults of SparseFactors were set on, by family. NAME@N is N random rows of NAME.
FAMILIES = {
    "large tables": "spi neo_pi_r fred_md sp500_returns ecoli_precise bsub_nicolas",
    "questionnaires and signals": (
        "gcbs icar59 bdi_bai_insomnia ptsd_wenchuan dospert brain_networks liver_lipids un_votes lifting_sensors"
    ),
    "omics": "all_leukemia bladder cptac_protein lipids_breast mtb salmonella",
    "newer tables": (
        "humor_hsq mindful_kims dark_sd3 attach_ecr selfconcept_msscq body_ansur food_nutrients baskets_groceries "
        "eeg_channels"
    ),
    "genes, few rows": " ".join(f"{name}@{n}" for name in ("ecoli_precise", "bsub_nicolas") for n in (12, 24, 48)),
    "items, few rows": "spi@100 neo_pi_r@100 dospert@100 icar59@100 gcbs@100",
}

#: Where R/held_out.R finds each table. Debian has them as r-cran-psychtools and so on, and r-bioc-hsmmsinglecell.
_R_PACKAGES = dict.fromkeys(
    ("epi", "ability", "msq", "athenstaedt", "geras", "adjectives", "sai", "holzinger"), "psychTools"
) | {"gratitude": "psychotools", "soldiers": "multilevel", "myoblasts": "HSMMSingleCell"}
_NARROW = [name for name in _R_PACKAGES if name != "myoblasts"] + ["nuclei"]
#: No constant may be chosen on these, or they stop being a fair test.
HELD_OUT = {
    "held out": " ".join(_NARROW),
    "held out, 100 rows": " ".join(f"{name}@100" for name in _NARROW),
    "held-out genes": "myoblasts myoblasts@100",
}

_FEWEST_MEMBERS = 3


class Known(NamedTuple):
    name: str
    family: str
    X: np.ndarray
    groups: list[set[int]]


def known_tables(setting: Setting, families: Mapping[str, str] = FAMILIES) -> Iterator[Known]:
    for family, names in families.items():
        for name in names.split():
            if setting.includes(name, family) and (known := known_table(setting, name, family)):
                yield known


def draws_of(setting: Setting, known: Known) -> list[Known]:
    """The table and, if it is a few rows of a longer one, further draws of as many."""
    further = range(1, setting.draws if "@" in known.name else 1)
    return [known, *filter(None, (known_table(setting, known.name, known.family, draw) for draw in further))]


def known_table(setting: Setting, name: str, family: str = "", draw: int = 0) -> Known | None:
    """The seed, name and draw alone pick the rows and shuffle the columns, so every run and method gets the same."""
    source, _, n_rows = name.partition("@")
    if (loaded := _load(source, setting.folder / "known_groups")) is None:
        return None
    (table, listed), rng = loaded, generator(setting, f"{name}, draw {draw}" if draw else name)
    if n_rows:
        table = table.sample(int(n_rows), random_state=rng)
    table = table.loc[:, table.std() > 0].sample(frac=1, axis=1, random_state=rng)
    columns = listed.assign(column=table.columns.get_indexer(listed.variable)).query("column >= 0")
    distinct = dict.fromkeys(frozenset(members) for _, members in columns.groupby("group").column)
    groups = [set(members) for members in distinct if len(members) >= _FEWEST_MEMBERS]
    return Known(name, family, np.ascontiguousarray(table.to_numpy(float)), groups)


def generator(setting: Setting, name: str) -> np.random.Generator:
    return np.random.default_rng([setting.seed, zlib.crc32(name.encode())])


def fitted(X: np.ndarray, count: int | str = "auto", **options: Any) -> qspca.SparseFactors:
    """With its defaults, but for what a table with gaps needs."""
    with warnings.catch_warnings(action="ignore"):
        return qspca.SparseFactors(count, missing="pairwise" if np.isnan(X).any() else "error", **options).fit(X)


def groups_by_level(model: qspca.SparseFactors) -> list[list[np.ndarray]]:
    """Of a model fitted to an array, whose variables are named x0, x1 and so on."""
    tree = model.levels()
    columns = tree.variable.astype(str).str.removeprefix("x").astype(int)
    return [[group.to_numpy() for _, group in level.groupby(tree.group)] for _, level in columns.groupby(tree.level)]


@cache
def _load(name: str, folder: Path) -> tuple[pd.DataFrame, pd.DataFrame] | None:
    """The table, and a row for each member of each group."""
    if name == "nuclei":
        return _nuclei()
    if name in _R_PACKAGES:
        if not rscript.has_package(_R_PACKAGES[name]):
            print(f"Skipped {name}: it needs R and its package {_R_PACKAGES[name]}.\n")
            return None
        with tempfile.TemporaryDirectory() as written:
            subprocess.run(["Rscript", rscript.SCRIPTS / "held_out.R", name, written], check=True)
            return _read(name, Path(written))
    if not (folder / f"{name}.csv.gz").is_file():
        print(f"Skipped {name}: no {name}.csv.gz in {folder}.\n")
        return None
    return _read(name, folder)


def _read(name: str, folder: Path) -> tuple[pd.DataFrame, pd.DataFrame]:
    listed = pd.read_csv(folder / f"{name}.groups.csv", dtype=str, keep_default_na=False)
    return pd.read_csv(folder / f"{name}.csv.gz"), listed


def _nuclei() -> tuple[pd.DataFrame, pd.DataFrame]:
    """Wolberg, Street and Mangasarian's ten features of cell nuclei, each as a mean, an error and a worst value.

    A group is one feature; this key is model-labelled.
    """
    table = load_breast_cancer(as_frame=True).data
    features = table.columns.str.replace(r"^mean |^worst | error$", "", regex=True)
    return table, pd.DataFrame({"group": features, "variable": table.columns})
