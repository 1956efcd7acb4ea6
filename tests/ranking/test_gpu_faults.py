"""A GPU that is lost, skips work or computes wrongly never yields a wrong order."""

import numpy as np
import pytest
from support.datasets import incompressible_field, uniform_points
from support.gpu_faults import DISCRETE, INTEGRATED, GpuFault

# With this many points, of which a quarter are kept, `auto` gives the last level to a GPU.
LARGE = 1 << 18


@pytest.mark.parametrize(
    ("kind", "flags"),
    [
        ("lose-in-wait", []),
        ("lose-in-submit", []),
        ("abort", []),
        ("skip-dispatch", []),
        ("skip-dispatch", ["--tiles=2"]),
    ],
)
def test_a_fault_at_any_time_is_an_error_and_nothing_is_stored(bluerank, kind, flags):
    command = ["rank", bluerank.write_points("set", uniform_points(2100)), "--backend=gpu", *flags]
    sound = GpuFault(bluerank.folder, kind)
    bluerank.run(*command, "--name=sound", env=sound.env)
    assert sorted(bluerank.order("sound")) == list(range(2100))
    for at in np.linspace(1, sound.chances(), 3, dtype=int):
        message = bluerank.fail(*command, env=GpuFault(bluerank.folder, kind, at).env)
        assert "the GPU" in message and "--backend cpu" in message
    assert [dataset["name"] for dataset in bluerank.json("info")["datasets"]] == ["sound"]


def test_auto_goes_on_with_the_cpu(bluerank):
    source = bluerank.write_points("set", uniform_points(LARGE, 2))
    command = ["rank", source, "--fraction=0.25", "--replace"]
    expected = bluerank.json(*command, "--backend=cpu")["version"]
    tiny = bluerank.write_points("tiny", uniform_points(1))
    for kind in ["lose-in-wait", "abort", "wrong-root"]:
        # The fault is to strike after the trial, which is nearly all the work on one point.
        trial = GpuFault(bluerank.folder, kind)
        bluerank.start("rank", tiny, "--replace", "--backend=gpu", env=trial.env).wait()
        fault = GpuFault(bluerank.folder, kind, trial.chances() + 1)
        log = bluerank.run(*command, env=fault.env).stderr
        assert ("ranking on the GPU" in log) == (kind != "wrong-root")
        assert "failed" in log and "ranking on the CPU" in log
        assert bluerank.json("info", "set")["version"] == expected


def test_a_gpu_that_computes_wrongly_fails_its_trial(bluerank):
    source = bluerank.write_points("set", uniform_points(100))
    fault = GpuFault(bluerank.folder, "wrong-root")
    assert "in a trial" in bluerank.fail("rank", source, "--backend=gpu", env=fault.env)


def test_a_sort_that_repeats_a_row_is_an_error(bluerank):
    source = bluerank.write_points("set", uniform_points(100))
    # The second copy uploads the first keys to be sorted. Without it, all are those of row 0.
    fault = GpuFault(bluerank.folder, "skip-copy", 2)
    assert "repeated or lost a row" in bluerank.fail("rank", source, "--backend=gpu", env=fault.env)


def test_fast_math_gives_a_far_halo_its_share(bluerank):
    points = uniform_points(4000) - 0.5
    points[:400] *= 1e4
    source = bluerank.write_points("set", points)
    bluerank.run("rank", source, "--backend=gpu", env=GpuFault(bluerank.folder, "regroup").env)
    assert 0.07 < np.mean(bluerank.order("set")[:400] < 400) < 0.13


def test_memory_that_a_gpu_shares_counts_towards_the_limit(bluerank):
    source = bluerank.write_points("set", uniform_points(80_000), v=incompressible_field(80_000))
    flags = ["--memory=256MiB", "--tiles=1", "--count=10", "--replace"]
    discrete = GpuFault(bluerank.folder, device_type=DISCRETE)
    bluerank.run("rank", source, *flags, env=discrete.env)
    integrated = GpuFault(bluerank.folder, device_type=INTEGRATED)
    bluerank.run("rank", source, *flags, "--backend=cpu", env=integrated.env)
    assert "tiles, not 1" in bluerank.fail("rank", source, *flags, code=2, env=integrated.env)
