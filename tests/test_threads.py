"""Work on several cores: its order, its errors, its limits, and results that do not depend on it."""

import os
import subprocess
import sys
import threading
import weakref
from pathlib import Path

import numpy as np
import pytest

from heteroeuclid_fem.support import threads
from heteroeuclid_fem.support.cores import cores
from heteroeuclid_fem.support.threads import in_threads, shared_property


@pytest.fixture
def two_threads(monkeypatch):
    monkeypatch.setattr(threads, "cores", lambda: 2)
    threads._pool.cache_clear()
    yield
    threads._pool().shutdown()
    threads._pool.cache_clear()


def test_items_run_at_once_and_come_back_in_order(two_threads):
    meeting = threading.Barrier(2, timeout=30)
    assert in_threads(lambda k: (meeting.wait(), k * k)[1], range(6)) == [0, 1, 4, 9, 16, 25]


def test_an_inner_call_gets_the_idle_thread_and_never_waits_for_a_busy_one(two_threads):
    meeting = threading.Barrier(2, timeout=30)
    assert in_threads(lambda k: k and sorted(in_threads(lambda _: meeting.wait(), "ab")), [0, 1]) == [
        0,
        [0, 1],
    ]
    assert in_threads(lambda k: sum(in_threads(lambda n: k * n, range(4))), range(5)) == [0, 6, 12, 18, 24]


def test_an_error_and_numpys_settings_cross_the_threads(two_threads):
    with np.errstate(divide="raise"), pytest.raises(FloatingPointError):
        in_threads(lambda k: np.ones(1) / k, [1, 0, 2])


def test_finished_inner_work_is_not_kept_in_the_queue(two_threads):
    def is_freed(_):
        array = np.ones(3)
        reference = weakref.ref(array)
        in_threads(array.take, [0, 1])
        del array
        return reference() is None

    assert all(in_threads(is_freed, range(20))[:10])


def test_a_shared_property_is_worked_out_once(two_threads):
    meeting, calls = threading.Barrier(2, timeout=30), []

    class Shared:
        @shared_property
        def value(self):
            calls.append(threading.Event().wait(0.05))
            return object()

    shared = Shared()
    first, second = in_threads(lambda _: (meeting.wait(), shared.value)[1], range(2))
    assert first is second and len(calls) == 1


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({}, 6),
        ({"OMP_NUM_THREADS": "4,2"}, 4),
        ({"OMP_NUM_THREADS": "64"}, 6),
        ({"OMP_NUM_THREADS": ""}, 6),
        ({"OMP_NUM_THREADS": "4", "PMI_RANK": "0"}, 1),
    ],
)
def test_the_affinity_the_environment_and_mpirun_limit_the_cores(monkeypatch, settings, expected):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(6)))
    monkeypatch.setattr(os, "environ", settings)
    assert cores.__wrapped__() == expected


@pytest.mark.skipif(len(os.sched_getaffinity(0)) < 2, reason="needs two cores")
def test_two_cores_write_the_same_result_as_one(tmp_path, environment):
    def run(count, *arguments):
        command = [sys.executable, "-m", "heteroeuclid_fem", *arguments]
        subprocess.run(command, cwd=tmp_path, env=environment | {"OMP_NUM_THREADS": count}, check=True)

    case = Path(__file__).parents[1] / "benchmarks/speed/three_materials.toml"
    run(
        "2",
        "forward",
        case,
        "--cells",
        "1500",
        "--dic",
        "40",
        "--dic-2d",
        "--noise",
        "0.002",
        "--out",
        "data",
    )
    for count in "12":
        run(count, "identify", "data", "--out", count)
    for name in ("cells.csv", "figures/materials.svg", "figures/stress.svg"):
        assert (tmp_path / "1" / name).read_bytes() == (tmp_path / "2" / name).read_bytes()
