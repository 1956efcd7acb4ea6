"""`--importance rare:FIELD`: more samples for rare classes and values."""

import numpy as np
import pyarrow as pa
import pytest
from support.datasets import uniform_points

COUNT = 40_000
POINTS = uniform_points(COUNT, 2)
IS_RARE = np.arange(COUNT) % 1000 == 7
KIND = np.where(IS_RARE, 3, np.arange(COUNT) % 3)
NOISE = np.random.default_rng(1).normal(size=(COUNT, 3))


def vectors(rows):
    return pa.FixedSizeListArray.from_arrays(rows.ravel(), rows.shape[1])


def rank_by_rarity(bluerank, values, *flags, points=POINTS):
    source = bluerank.write_points("set", points, v=values)
    bluerank.rank("set", source, "--importance=rare:v", "--replace", *flags)
    return bluerank.export("set", "--fields=_weight,_importance")


FIELDS = {
    "integers": KIND.astype("u1"),
    "integers that floats would merge": KIND + 2**62,
    "unsigned integers": KIND.astype("u8") + 2**63,
    "booleans": IS_RARE,
    "text": pa.array([f"class {kind}" for kind in KIND]),
    "a dictionary": pa.array([f"class {kind}" for kind in KIND]).dictionary_encode(),
    "times": pa.array(KIND, pa.timestamp("ms")),
    "rare nulls": pa.array(KIND, mask=IS_RARE),
    "mostly nulls": pa.array(["a"] * COUNT, mask=~IS_RARE),
    "classes as floats": np.array([0, 1, 1000, 1.5])[KIND],
    "rare NaNs": np.where(IS_RARE, np.nan, NOISE[:, 0]),
    "a far value": NOISE[:, 0] + 9 * IS_RARE,
    "a value between two modes": np.where(IS_RARE, 0.5, KIND % 2) + NOISE[:, 0] / 50,
    "beside a wild value": np.r_[-1e308, 1e308, (POINTS[:, 0] + 1.5 * IS_RARE)[2:]],
    "one component": vectors(np.tile(NOISE, 2) + np.outer(IS_RARE, [0, 0, 0, 0, 9, 0])),
    "a combination": vectors(np.c_[KIND % 2, (KIND + IS_RARE) % 2] + NOISE[:, :2] / 50),
}


@pytest.mark.parametrize("name", FIELDS)
def test_a_class_of_one_in_a_thousand_is_seen_early(bluerank, name):
    # A uniform prefix of this length has one point of the class.
    rows = rank_by_rarity(bluerank, FIELDS[name], "--count=1000")["_index"]
    # The NaNs share the samples with 64 bins, whose tails are rarer still, and are due 11.
    assert IS_RARE[rows].sum() >= (5 if name == "rare NaNs" else 20)


@pytest.mark.parametrize("where", ["scattered", "in one place"])
@pytest.mark.parametrize("flags", ["--backend=cpu", "--backend=gpu", "--tiles=5"])
def test_the_weights_give_each_class_its_size_back(bluerank, where, flags):
    points = uniform_points(200_000, 2)
    key = np.arange(200_000) if where == "scattered" else np.linalg.norm(points - 0.3, axis=1)
    kind = np.searchsorted([200, 10_000, 60_000], key.argsort().argsort(), side="right")
    table = rank_by_rarity(bluerank, kind, "--count=10000", flags, points=points)
    assert np.sum(kind[table["_index"]] == 0) == 200
    for count in [1000, 10_000]:
        table = bluerank.export("set", "--fields=_weight", "--count", count)
        sizes = np.bincount(kind[table["_index"]], table["_weight"])
        assert sizes == pytest.approx(np.bincount(kind), rel=0.15 if count == 1000 else 0.05)


@pytest.mark.parametrize(
    "values",
    [
        np.arange(COUNT),
        np.arange(COUNT) // 10,
        np.arange(COUNT, dtype="f8"),
        pa.array([f"p{row}" for row in range(COUNT)]),
        np.ones(COUNT),
        pa.nulls(COUNT, pa.float32()),
    ],
)
def test_a_field_without_rare_values_is_uniform(bluerank, values):
    weights = rank_by_rarity(bluerank, values, "--count=400")["_weight"].to_numpy()
    assert weights == pytest.approx(100, rel=0.05)


def test_a_host_of_single_values_leaves_room_for_the_classes(bluerank):
    points = uniform_points(200_000, 2)
    rows = np.arange(200_000)
    kind = np.where(rows % 4 == 0, rows + 10, np.where(rows % 1000 == 7, 1, 0))
    sample = kind[rank_by_rarity(bluerank, kind, "--count=10000", points=points)["_index"]]
    assert np.sum(sample == 0) > 4000
    assert np.sum(sample == 1) > 15


@pytest.mark.parametrize("name", ["text", "a far value", "a combination", "one place"])
def test_tiles_have_the_frequencies_of_the_whole_step(bluerank, name):
    values = FIELDS.get(name, POINTS[:, 0] < 0.1)
    whole, tiled = (
        rank_by_rarity(bluerank, values, flags).sort_by("_index")["_importance"]
        for flags in ["--method=random", "--tiles=8"]
    )
    assert whole == tiled


@pytest.mark.quick
def test_the_field_need_not_be_kept_and_a_count_gives_the_start_of_the_order(bluerank):
    order = rank_by_rarity(bluerank, KIND, "--threads=1")["_index"]
    start = rank_by_rarity(bluerank, KIND, "--threads=3", "--count=555", "--fields=")["_index"]
    assert start == order[:555]


@pytest.mark.parametrize("count", [1, 2, 5])
def test_tiny_sets(bluerank, count):
    table = rank_by_rarity(bluerank, NOISE[:count, 0], points=POINTS[:count])
    assert sorted(table["_index"].to_pylist()) == list(range(count))


@pytest.mark.parametrize(
    ("kind", "fragment"),
    [("rare:mass", "fields are: v"), ("rare:v", "list<int64>"), ("rare", "rare:FIELD")],
)
def test_a_field_that_has_no_classes_is_named(bluerank, kind, fragment):
    source = bluerank.write_points("set", POINTS[:2], v=pa.array([[1], [2, 3]]))
    assert fragment in bluerank.fail("rank", source, "--importance", kind, code=2)
