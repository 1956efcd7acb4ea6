"""`--trajectories`: particles keep their ranks."""

import itertools

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from support.arrow import to_matrix
from support.datasets import uniform_points
from support.quality import error_ratios


def write_shear_flow(bluerank, as_id=lambda ids: ids, count=6000, steps=4):
    """Files of a shear flow whose particles come and go, in a new order at each step."""
    rng = np.random.default_rng(3)
    ids = np.arange(count)
    points = uniform_points(count, 2)
    files = []
    for step in range(steps):
        rows = rng.permutation(len(ids))
        fields = {"ParticleIDs": as_id(ids[rows]), "heat": np.sin(9 * points[rows, 1])}
        files.append(bluerank.write_points(f"step{step}", points[rows], **fields))
        stays = rng.random(len(ids)) > 0.05
        new_count = [100, 900, 0][step % 3]
        ids = np.r_[ids[stays], count * (step + 1) + np.arange(new_count)]
        points = np.vstack([points[stays], rng.random((new_count, 2))])
        points[:, 0] = (points[:, 0] + 0.1 * np.sin(7 * points[:, 1])) % 1
    return files


def ids_by_rank(bluerank, name, steps=4):
    """For each step, the ids of the trajectories in rank order."""
    tables = (bluerank.export(name, "--step", step) for step in range(steps))
    return [table["_trajectory"].to_numpy() for table in tables]


@pytest.mark.parametrize(
    "flags",
    [
        "--backend=cpu",
        "--backend=gpu",
        "--importance=entropy",
        "--tiles=4",
        "--method=classic",
        "--method=stratified",
        "--method=random",
    ],
)
def test_without_swaps_no_particle_that_exists_leaves_a_prefix(bluerank, flags):
    bluerank.rank("set", *write_shear_flow(bluerank), "--trajectories", "--swaps=0", flags)
    for before, after in itertools.pairwise(ids_by_rank(bluerank, "set")):
        rank = {particle: rank for rank, particle in enumerate(after)}
        assert len(rank) == len(after)
        assert all(rank.get(particle, 0) <= old for old, particle in enumerate(before))


@pytest.mark.parametrize(
    "flags",
    [
        "--count=1500",
        "--importance=entropy --max-error=0.02",
        "--method=classic",
        "--tiles=3 --importance=entropy",
    ],
)
def test_appending_step_by_step_gives_the_same_dataset(bluerank, flags):
    files = write_shear_flow(bluerank)
    whole = bluerank.rank("whole", *files, "--trajectories", *flags.split())
    for file in files:
        pieces = bluerank.rank("pieces", file, "--trajectories", "--append", *flags.split())
    assert [step["version"] for step in pieces["steps"]] == [
        step["version"] for step in whole["steps"]
    ]


@pytest.mark.parametrize(
    "as_id",
    [
        lambda ids: ids.astype("f8"),
        lambda ids: ids.astype("u8") + 2**63,
        lambda ids: -ids.astype("i4"),
        lambda ids: pa.array([f"p{i}" for i in ids]),
    ],
)
def test_ids_of_any_type_give_the_same_order_and_need_not_be_kept(bluerank, as_id):
    bluerank.rank("plain", *write_shear_flow(bluerank), "--trajectories", "--count=500")
    bluerank.rank(
        "set", *write_shear_flow(bluerank, as_id), "--trajectories", "--count=500", "--fields=heat"
    )
    assert bluerank.export("set").column_names == ["position", "heat", "_index", "_trajectory"]
    assert np.array_equal(bluerank.order("set", "--step=3"), bluerank.order("plain", "--step=3"))


# A software GPU is slow, so it gets a smaller flow.
@pytest.mark.parametrize(
    ("flags", "points", "steps"),
    [("--backend=cpu", 100_000, 16), ("--tiles=16", 100_000, 16), ("--backend=gpu", 25_000, 4)],
)
def test_a_prefix_stays_and_stays_even_in_the_abc_flow(bluerank, flags, points, steps):
    bluerank.run("generate", "abc", "--points", points, "--steps", steps, "-o", "abc.parquet")
    bluerank.rank("set", "abc.parquet", "--trajectories", "--fraction=0.1", flags)
    count = 3 * points // 100
    for before, after in itertools.pairwise(ids_by_rank(bluerank, "set", steps)):
        assert 0.93 <= np.isin(before[:count], after[:count]).mean() < 0.99
    source = pq.read_table(bluerank.folder / "abc.parquet").slice((steps - 1) * points)
    sample = bluerank.order("set", "--step", steps - 1, "--count", count)
    value, density = error_ratios(
        to_matrix(source["position"]), sample, to_matrix(source["velocity"])[:, 0]
    )
    assert value <= 0.85
    assert density <= 0.62


def test_a_fraction_of_a_swap_is_carried_to_the_next_step(bluerank):
    files = [
        bluerank.write_points(f"step{step}", uniform_points(2000, seed=step)) for step in range(21)
    ]
    result = bluerank.run(
        "rank", *files, "--name=set", "--trajectories", "--swaps=0.002", "--count=250"
    )
    assert "by row" in result.stderr
    first, *_, last = ids_by_rank(bluerank, "set", 21)
    assert 3 <= np.sum(~np.isin(first, last)) <= 0.002 * 250 * 20


@pytest.mark.quick
def test_steps_may_be_tiny_or_empty(bluerank):
    sizes = [500, 3, 0, 40]
    files = [
        bluerank.write_points(f"s{i}", uniform_points(n), id=np.arange(n))
        for i, n in enumerate(sizes)
    ]
    bluerank.rank("set", *files, "--trajectories", "--swaps=1")
    assert [sorted(ids) for ids in ids_by_rank(bluerank, "set")] == [list(range(n)) for n in sizes]


@pytest.mark.parametrize(
    ("ids", "fragments"),
    [([5, 77, 6, 77], ["77", "repeated", "rows 1 and 3"]), ([5, None, 6, 7], ["missing", "row 1"])],
)
def test_a_bad_id_is_named(bluerank, ids, fragments):
    source = bluerank.write_points("set", uniform_points(4), tag=pa.array(ids))
    message = bluerank.fail("rank", source, "--trajectories", "--id=tag")
    assert all(fragment in message for fragment in ['"tag"', *fragments]), message
    assert '"label"' in bluerank.fail("rank", source, "--trajectories", "--id=label", code=2)
