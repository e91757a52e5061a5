"""Reading clean CSV, whole and streamed, beside ``pandas.read_csv``. Run as ``python -m benchmarks.reading``."""

import gzip
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import qspca
from benchmarks.data import Rows, Setting
from benchmarks.measure import best_time, seconds_text

#: Rows, columns, what the cells are, and whether the file is packed.
_FILES = (
    (200_000, 20, "decimals", False),
    (20_000, 200, "decimals", False),
    (20_000, 200, "decimals", True),
    (20_000, 200, "counts", False),
    (500, 4000, "decimals", False),
    (500, 4000, "decimals", True),
    (200, 30_000, "decimals", False),
    (200, 30_000, "counts", True),
)
_CHUNK_CELLS = 10**6  # as `qspca.read_chunks` has by default


def csv_speed(setting: Setting) -> Rows:
    """Each reader's best time to numbers in one array, or to all the chunks of them."""
    rng = np.random.default_rng(setting.seed)
    with tempfile.TemporaryDirectory() as folder:
        for n, d, cells, is_packed in _FILES:
            path = Path(folder, "table.csv.gz" if is_packed else "table.csv")
            write_table(path, rng.poisson(3, (n, d)) if cells == "counts" else rng.normal(size=(n, d)))
            ours, table = best_time(partial(qspca.read, path))
            theirs, values = best_time(partial(_pandas_whole, path))
            np.testing.assert_allclose(table.values, values, rtol=1e-12)
            streamed, _ = best_time(partial(_our_stream, path))
            their_stream, _ = best_time(partial(_pandas_stream, path, _CHUNK_CELLS // d))
            yield {
                "File": f"{n:,} x {d:,} {cells}{', gzip' if is_packed else ''}",
                "MB": f"{path.stat().st_size / 1e6:.0f}",
                "`qspca.read`, s": seconds_text(ours),
                "pandas, s": seconds_text(theirs),
                "pandas / ours": f"{theirs / ours:.2f}",
                "Streamed, s": seconds_text(streamed),
                "pandas in chunks / ours": f"{their_stream / streamed:.2f}",
            }


def write_table(path: Path, values: np.ndarray) -> None:
    """With a header, and six significant digits."""
    header = ",".join(f"v{j}" for j in range(values.shape[1]))
    with (partial(gzip.open, compresslevel=6) if path.suffix == ".gz" else open)(path, "wt") as file:
        np.savetxt(file, values, fmt="%.6g", delimiter=",", header=header, comments="")


def _pandas_whole(path: Path) -> np.ndarray:
    return pd.read_csv(path).to_numpy(float)


def _pandas_stream(path: Path, chunk_rows: int) -> int:
    with pd.read_csv(path, chunksize=chunk_rows) as chunks:
        return sum(len(chunk.to_numpy(float)) for chunk in chunks)


def _our_stream(path: Path) -> int:
    return sum(chunk.shape[0] for chunk in qspca.read_chunks(path))


if __name__ == "__main__":
    print(pd.DataFrame(csv_speed(Setting(0, Path()))).to_string(index=False))
