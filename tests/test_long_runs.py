import contextvars
import os
import signal
import subprocess
import time
from functools import partial
from pathlib import Path

import healpy as hp
import numpy as np
import pytest
from distributed import Client, LocalCluster
from helpers import COMMAND, assert_close, mock, run, write_shear

import darkmapper_nb as dm
from darkmapper_nb.support import checkpoint, runtime
from darkmapper_nb.support.files import read_archive


def saved_step(path):
    running = read_archive(path, "checkpoint").content["running"] if path.exists() else {}
    return sum(state["done"] for state in running.values())


@pytest.mark.parametrize("stop", [pytest.param(signal.SIGKILL, marks=pytest.mark.long), signal.SIGINT])
def test_a_stopped_process_resumes_to_the_same_map(tmp_path, stop):
    # Hundreds of iterations, so that the signal lands within the solve even on a busy machine.
    shear, state = mock(128, dm.HealpixGrid(64), density=30)[1], tmp_path / "state"
    expected = dm.reconstruct(shear, method="darkmapper")
    assert expected.iterations > 150
    command = [
        *COMMAND,
        "map",
        write_shear(tmp_path / "shear.fits", shear),
        "--out",
        tmp_path / "k.fits",
        "--checkpoint",
        state,
        "--method=darkmapper",
    ]
    # A test runner in the background ignores SIGINT, and a child would inherit that.
    process = subprocess.Popen(command, preexec_fn=partial(signal.signal, signal.SIGINT, signal.SIG_DFL))
    while not saved_step(state):
        assert process.poll() is None
        time.sleep(0.01)
    time.sleep(0.2)
    process.send_signal(stop)
    assert process.wait(60) == {signal.SIGKILL: -9, signal.SIGINT: 130}[stop]
    assert not (tmp_path / "k.fits").exists() and saved_step(state) >= (2 if stop == signal.SIGINT else 1)
    for _ in range(2):  # the second stands for a kill just after the map was written
        run(*command)
        assert_close(hp.read_map(tmp_path / "k.fits"), expected.to_healpix(), 1e-12)


class Crash(BaseException):
    pass


JOBS = {
    "sparse": lambda shear, **saved: dm.reconstruct(shear, method="darkmapper", **saved).alm,
    "wiener": lambda shear, **saved: dm.reconstruct(shear, method="wiener", **saved).alm,
    "paper": lambda shear, **saved: dm.reconstruct(shear, method="paper", **saved).alm,
    "reduced": lambda shear, **saved: dm.reconstruct(shear, method="darkmapper", reduced_shear=True, **saved).alm,
    "lognormal": lambda shear, **saved: dm.reconstruct(shear, method="lognormal", shift=0.001, **saved).alm,
    "lognormal errors": lambda shear, **saved: (
        dm.add_errors(dm.reconstruct(shear, method="lognormal", shift=0.001), samples=80, **saved).errors.peak_quantiles
    ),
    "joint": lambda shear, **saved: dm.reconstruct_bins([shear, mock(8, density=2)[1]], **saved).all.alm,
    "errors": lambda shear, **saved: (
        dm.add_errors(dm.reconstruct(shear, method="darkmapper"), samples=80, **saved).errors.std
    ),
    "exact errors": lambda shear, **saved: (
        dm.add_errors(dm.reconstruct(shear, method="wiener"), samples=80, **saved).errors.std
    ),
}


@pytest.mark.filterwarnings("ignore:the chains mixed")
@pytest.mark.parametrize(
    "job, stride, few_modes",
    [*zip(JOBS, [3, 2, 7, 11, 2, 30, 3, 70, 23], [500] * 9, strict=True), ("lognormal errors", 30, 0)],
)
def test_crashing_again_and_again_changes_nothing(tmp_path, monkeypatch, job, stride, few_modes):
    monkeypatch.setattr("darkmapper_nb.sample.samplers._FEW_MODES", few_modes)
    shear, ticks, tick = mock(8, density=0.01 if job == "paper" else 0.3)[1], [], checkpoint.Checkpoint.tick
    expected = JOBS[job](shear)

    def save_and_crash(self, name, state):
        ticks.extend([name] if self.path else [])
        if self.path and len(ticks) % stride == 0:
            self._due = 0
            tick(self, name, state)
            raise Crash

    monkeypatch.setattr(checkpoint.Checkpoint, "tick", save_and_crash)
    for crashes in range(100):  # noqa: B007
        try:
            resumed = JOBS[job](shear, checkpoint=tmp_path / "state")
            break
        except Crash:
            continue
    assert 1 < crashes < 99
    assert_close(resumed, expected, 1e-13)


def test_foreign_and_damaged_checkpoints_are_refused_by_name(tmp_path):
    shear, path = mock()[1], tmp_path / "run.state"
    dm.reconstruct(shear, method="darkmapper", checkpoint=path)
    whole = path.read_bytes()
    with pytest.raises(dm.InputError, match=r"run\.state.*other data"):
        dm.reconstruct(mock(seed=1)[1], method="darkmapper", checkpoint=path)
    with pytest.raises(dm.InputError, match=r"run\.state.*other settings"):
        dm.reconstruct(shear, mu=5, checkpoint=path)
    assert path.read_bytes() == whole
    for content in (b"", b"text", whole[:-50], whole[:9000] + bytes(300) + whole[9300:]):
        path.write_bytes(content)
        with pytest.raises(dm.InputError, match=r"run\.state is damaged"):
            dm.reconstruct(shear, method="darkmapper", checkpoint=path)
        assert path.read_bytes() == content


def test_a_resumed_run_repeats_its_warnings(tmp_path):
    for _ in range(2):
        with pytest.warns(dm.DarkMapperWarning, match="no lensing signal"):
            dm.reconstruct(mock(8, density=1e-5)[1], method="darkmapper", checkpoint=tmp_path / "noise")
        with pytest.warns(dm.DarkMapperWarning, match="map is empty"):
            dm.reconstruct(mock(8)[1], mu=1e9, checkpoint=tmp_path / "empty")


@pytest.mark.parametrize("variable", ["SLURM_CPUS_PER_TASK", "NSLOTS", "NCPUS", "OMP_NUM_THREADS"])
def test_default_threads_respect_the_scheduler(monkeypatch, variable):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(64)), raising=False)
    monkeypatch.setattr(runtime, "_container_limit", lambda _: ())
    monkeypatch.setattr(os, "environ", {variable: "3"})
    assert contextvars.Context().run(runtime.thread_count) == 3  # outside the tests' own use_threads


@pytest.mark.parametrize(
    "own, files",
    [
        ("0::/job/step", {"job/memory.max": "5000", "job/step/memory.max": "max", "job/cpu.max": "300 100"}),
        (
            "4:memory:/slurm/job\n3:cpu,cpuacct:/",
            {"memory/slurm/job/memory.limit_in_bytes": "5000", "memory/memory.limit_in_bytes": "9000000"}
            | {"cpu/cpu.cfs_quota_us": "300", "cpu/cpu.cfs_period_us": "100"},
        ),
    ],
)
def test_nested_and_older_control_groups_are_seen(tmp_path, own, files):
    for name, text in (
        {f"sys/fs/cgroup/{name}": text for name, text in files.items()} | {"proc/self/cgroup": own}
    ).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert runtime._container_limit("memory.max", tmp_path) == (5000,)
    assert runtime._container_limit("cpu.max", tmp_path) == (300, 100)


def test_slurm_s_memory_for_each_cpu_is_a_limit(monkeypatch):
    monkeypatch.setattr(os, "environ", {"SLURM_MEM_PER_CPU": "500", "SLURM_CPUS_PER_TASK": "2"})
    runtime.check_memory("a small map", modes=1024**2)
    with pytest.raises(dm.InputError, match="1 GB is available"):
        runtime.check_memory("a large map", modes=2048**2)


def mock_map(item, seed):
    if item == "fail":
        raise RuntimeError("bad item")
    if isinstance(item, Path) and not item.exists():
        item.touch()
        os.kill(os.getpid(), signal.SIGKILL)
    return dm.reconstruct(mock(8, density=10, seed=seed)[1], method="darkmapper")


def test_serial_batches_skip_finished_items_and_survive_failures(tmp_path):
    with pytest.warns(dm.DarkMapperWarning, match="1 of 3 batch items failed"):
        first = dm.run_batch(mock_map, {"a": 1, "b": "fail", "c/d": 1}, tmp_path)
    assert list(first) == ["a", "c/d"] and isinstance(first.failed["b"], RuntimeError)
    assert not np.array_equal(first["a"].alm, first["c/d"].alm)
    second = dm.run_batch(mock_map, {"a": 1, "b": 1, "c/d": 2}, tmp_path)
    assert second.skipped == ("a",) and len(second) == 3


@pytest.mark.parametrize(
    "source",
    [
        "width = {}\ndef work(item, seed): return width",
        "options = dict(width={})\ndef work(item, seed): return [options[key] for key in options][0]",
        "def work(item, seed, *, width={}): return width",
        "work = (lambda width: lambda item, seed: width)({})",
        "def helper(n): return helper(n - 1) if n else {}\ndef work(item, seed): return helper(2)",
        "class Job:\n def run(self, item, seed): return self._width\njob = Job(); job._width = {}; work = job.run",
        "cut = slice({})\ndef work(item, seed): return cut.stop",
        "import astropy.units as u; one = 1 * u.Unit({} * u.m)\ndef work(item, seed): return one.to_value('m')",
        "log = []\ndef work(item, seed): log.append(item); return {}",
    ],
)
def test_a_batch_is_redone_when_its_function_or_settings_change(tmp_path, source):
    for width in (10, 20):
        notebook = {"__name__": "notebook"}
        exec(source.format(width), notebook)
        for skipped in ((), ("a",)):
            batch = dm.run_batch(notebook["work"], {"a": None}, tmp_path)
            assert batch["a"] == width and batch.skipped == skipped


@pytest.fixture(scope="module")
def client():
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    options["env"] = {"OMP_NUM_THREADS": "64"}  # dask's default of 1 would hide oversubscription
    with LocalCluster(**options) as cluster, Client(cluster) as client:
        yield client


@pytest.mark.xdist_group("cluster")
def test_a_cluster_gives_the_serial_answers_though_a_worker_is_killed(tmp_path, client):
    items = {"a": 1, "killer": tmp_path / "killed", "c": 1, "d": 1}
    with pytest.warns(dm.DarkMapperWarning, match="bad item"):
        parallel = dm.run_batch(mock_map, items | {"bad": "fail"}, tmp_path / "parallel", seed=5, client=client)
    assert (tmp_path / "killed").exists() and list(parallel.failed) == ["bad"]
    serial = dm.run_batch(mock_map, dict(reversed(items.items())), tmp_path / "serial", seed=5)
    for name in items:
        assert_close(parallel[name].alm, serial[name].alm, 1e-12)


@pytest.mark.xdist_group("cluster")
def test_workers_share_the_cores(tmp_path, client):
    client.wait_for_workers(2)
    counts = dm.run_batch(lambda *_: runtime.thread_count(), dict.fromkeys("abcd"), tmp_path, client=client)
    assert set(counts.values()) == {max(1, min(client.run(runtime.available_cpus).values()) // 2)}


@pytest.mark.xdist_group("cluster")
def test_chains_and_catalogues_run_on_a_cluster(tmp_path, client):
    result = dm.reconstruct(mock(8, density=0.1)[1], method="darkmapper")
    parallel = dm.add_errors(result, client=client, checkpoint=tmp_path / "state")
    assert_close(parallel.errors.std, dm.add_errors(result).errors.std, 1e-10)
    assert (tmp_path / "state.chain2").exists()

    files = {name: tmp_path / name for name in ("north", "south")}
    for seed, path in enumerate(files.values()):
        dm.mocks.write_mock_catalogue(
            path, result.alm, survey="kids-450", footprint=np.arange(12) == 11 * seed, rows=999, seed=seed
        )
    binned = dm.run_batch(
        lambda path, _: dm.read_shear(path, survey="kids-450", nside=4), files, tmp_path / "maps", client=client
    )
    expected = dm.read_shear(list(files.values()), survey="kids-450", nside=4)
    assert_close(dm.join_shear(list(binned.values())).shear, expected.shear, 1e-12)
