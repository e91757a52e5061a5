import importlib
import signal
import subprocess
import sys

import psutil
import pytest

import qspca
from qspca._files import atomic_path
from qspca._runtime import memory

HEAD = "from qspca._runtime.jit import kernel\n"


@pytest.fixture
def fresh_kernel(tmp_path, monkeypatch):
    """Imports anew, as another run would, a kernel that calls one from another file."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path / "cache"))
    (tmp_path / "callee.py").write_text(f"{HEAD}@kernel\ndef inner(x):\n    return x + 1\n")
    (tmp_path / "caller.py").write_text(
        f"{HEAD}from callee import inner\n@kernel\ndef outer(x):\n    return inner(x)\n"
    )

    def forget():
        for name in ("caller", "callee"):
            sys.modules.pop(name, None)

    def load():
        forget()
        importlib.invalidate_caches()
        return importlib.import_module("caller").outer

    yield load
    forget()


@pytest.mark.parametrize(("suffix", "kept"), [("nbi", 0), ("nbi", 40), ("nbc", 0), ("nbc", 500)])
def test_a_damaged_cache_is_compiled_again_and_mended(fresh_kernel, tmp_path, suffix, kept):
    fresh_kernel()(1)
    for path in tmp_path.rglob(f"*.{suffix}"):
        path.write_bytes(path.read_bytes()[:kept])
    for hits in (0, 1):
        outer = fresh_kernel()
        assert (outer(1), len(outer.stats.cache_hits)) == (2, hits)


def test_a_cache_that_cannot_be_written_is_done_without(fresh_kernel, tmp_path):
    fresh_kernel()(1)
    for path in list(tmp_path.rglob("*.nb?")):
        path.unlink()
        path.mkdir()
    assert fresh_kernel()(1) == 2


def test_a_change_in_a_kernel_of_another_file_reaches_its_callers(fresh_kernel, tmp_path):
    assert fresh_kernel()(1) == 2
    (tmp_path / "callee.py").write_text(f"{HEAD}@kernel\ndef inner(x):\n    return x + 10\n")
    assert fresh_kernel()(1) == 11


@pytest.mark.skipif(sys.platform == "win32", reason="Windows ends a process without a signal")
def test_termination_leaves_the_old_file_and_no_draft(tmp_path):
    (tmp_path / "out.csv").write_text("old")
    program = (
        "import signal, sys\nfrom qspca._files import atomic_path\n"
        "with atomic_path(sys.argv[1]) as draft:\n    draft.write_text('new')\n    signal.raise_signal(signal.SIGTERM)"
    )
    done = subprocess.run([sys.executable, "-c", program, tmp_path / "out.csv"], check=False)
    assert done.returncode == -signal.SIGTERM
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("out.csv", "old")]


def test_a_program_keeps_its_own_handler(tmp_path):
    before = signal.signal(signal.SIGTERM, print)
    try:
        with atomic_path(tmp_path / "out.csv") as draft:
            draft.touch()
            assert signal.getsignal(signal.SIGTERM) is print
        assert signal.getsignal(signal.SIGTERM) is print
    finally:
        signal.signal(signal.SIGTERM, before)


@pytest.mark.parametrize(
    ("membership", "folder", "limit_file", "counter"),
    [
        ("0::/job/step", "job", "memory.max", "anon"),
        ("4:memory:/job/step", "memory/job", "memory.limit_in_bytes", "total_rss"),
    ],
)
def test_the_limit_of_an_enclosing_cgroup_is_seen(tmp_path, monkeypatch, membership, folder, limit_file, counter):
    (tmp_path / folder / "step").mkdir(parents=True)
    (tmp_path / folder / "step" / limit_file).write_text("max\n")
    (tmp_path / folder / limit_file).write_text("300000000\n")
    (tmp_path / folder / "memory.stat").write_text(f"file 999\n{counter} 200000000\n")
    (tmp_path / "own").write_text(f"{membership}\n")
    monkeypatch.setattr(memory, "_OWN_CGROUPS", tmp_path / "own")
    monkeypatch.setattr(memory, "_CGROUP_ROOT", tmp_path)
    with pytest.raises(qspca.InputError, match="needs 150 MB of memory and this process has room for 100 MB"):
        memory.require(150e6, "This", "do less")


@pytest.mark.skipif(not hasattr(psutil, "RLIMIT_AS"), reason="the system does not enforce ulimit -v")
def test_a_limit_on_address_space_is_seen():
    process = psutil.Process()
    before = process.rlimit(psutil.RLIMIT_AS)
    process.rlimit(psutil.RLIMIT_AS, (process.memory_info().vms + 200_000_000, before[1]))
    try:
        room = memory.available()
    finally:
        process.rlimit(psutil.RLIMIT_AS, before)
    assert room == pytest.approx(200e6, rel=0.1)
