"""`--balance`: every neighbourhood of a prefix has the local distribution of some fields."""

import numpy as np
import pyarrow as pa
import pytest
from support.datasets import clumped_points, uniform_points
from support.quality import error_ratios

COUNT = 40_000
SAMPLES = 2500
POINTS = uniform_points(COUNT, 2)
NOISE = np.random.default_rng(3).random(COUNT)
IS_HIGH = NOISE > 0.6

# Each column, and the numbers whose local distribution balancing it has to keep.
COLUMNS = {
    "float": (NOISE, NOISE),
    "far from 0": (NOISE + 1e9, NOISE),
    "beside an outlier": (np.r_[1e30, NOISE[1:]], NOISE),
    "class": (IS_HIGH.astype("u1"), IS_HIGH),
    "boolean": (IS_HIGH, IS_HIGH),
    "text": (np.where(IS_HIGH, "Fe", "O"), IS_HIGH),
    "dictionary": (pa.array(np.where(IS_HIGH, "Fe", "O")).dictionary_encode(), IS_HIGH),
    "null or not": (pa.array(np.ones(COUNT), mask=IS_HIGH), IS_HIGH),
    "date": ((1.7e9 + NOISE * 1e5).astype("i8").astype("M8[s]"), NOISE),
}


def prefix(bluerank, source, *flags, count=SAMPLES):
    bluerank.rank("set", source, "--replace", "--count", count, *flags)
    return bluerank.order("set")


@pytest.mark.parametrize("kind", COLUMNS)
def test_a_noisy_field_of_any_type_has_a_lower_error(bluerank, kind):
    column, values = COLUMNS[kind]
    order = prefix(bluerank, bluerank.write_points("set", POINTS, v=column), "--balance=v")
    value_error, density_error = error_ratios(POINTS, order, values.astype(float))
    assert value_error < 0.62
    assert density_error < 0.35


@pytest.mark.quick
def test_without_balancing_a_noisy_field_is_about_as_at_random(bluerank):
    order = prefix(bluerank, bluerank.write_points("set", POINTS, v=NOISE))
    assert error_ratios(POINTS, order, NOISE)[0] > 0.8


@pytest.mark.parametrize("flags", ["--backend=gpu", "--tiles=4", "--tiles=4 --backend=gpu"])
def test_it_balances_on_a_gpu_and_in_tiles(bluerank, flags):
    source = bluerank.write_points("set", POINTS, v=NOISE)
    order = prefix(bluerank, source, "--balance=v", *flags.split(), count=8000)
    for count in (1000, 8000):
        value_error, density_error = error_ratios(POINTS, order[:count], NOISE)
        assert value_error < 0.7, count
        assert density_error < 0.45, count


@pytest.mark.parametrize(("components", "limit"), [(3, 0.75), (7, 0.82), (16, 0.87)])
def test_the_components_of_a_vector_share_the_gain(bluerank, components, limit):
    values = uniform_points(COUNT, components, seed=5)
    vector = pa.FixedSizeListArray.from_arrays(values.ravel(), components)
    order = prefix(bluerank, bluerank.write_points("set", POINTS, v=vector), "--balance=v")
    errors = [error_ratios(POINTS, order, values[:, part])[0] for part in (0, 1, -1)]
    assert np.mean(errors) < limit


@pytest.mark.parametrize("flags", [[], ["--tiles=3"], ["--importance=field:w"]])
def test_rare_classes_and_long_tails_keep_their_share(bluerank, flags):
    rng = np.random.default_rng(8)
    points = clumped_points(150_000)
    kind = rng.choice(["gas", "dust", "star"], len(points), p=[0.8, 0.17, 0.03])
    mass, w = rng.lognormal(size=len(points)), 1 + 3 * points[:, 0].clip(0, 1)
    source = bluerank.write_points("set", points, kind=kind, mass=mass, w=w)
    bluerank.rank("set", source, "--balance=kind,mass", "--count=30000", *flags)
    table = bluerank.export("set", "--fields=_index,_weight")
    order, weights = table["_index"].to_numpy(), table["_weight"].to_numpy()
    in_tail = mass > np.quantile(mass, 0.98)
    for values, tolerance in [(kind == "star", 0.06), (in_tail, 0.1), (mass, 0.025)]:
        assert weights @ values[order] == pytest.approx(values.sum(), rel=tolerance)


@pytest.mark.parametrize("tiles", [1, 3])
def test_the_error_curve_counts_the_balanced_fields(bluerank, tiles):
    fields = {name: COLUMNS[name][0] for name in ("class", "text", "date")}
    source = bluerank.write_points("set", POINTS, smooth=POINTS[:, 0] ** 2, other=IS_HIGH, **fields)
    flags = ["--balance=class,text,date", f"--tiles={tiles}"]
    curve = bluerank.rank("set", source, *flags)["steps"][0]["error_curve"]
    errors = curve[len(curve) // 2]["fields"]
    assert set(errors) == {"smooth", "class", "text", "date"}
    # Two classes have the same error, whether they are numbers or text.
    assert errors["text"] == pytest.approx(errors["class"])
    assert 0 < errors["date"] < 0.5
    evaluated = bluerank.json("evaluate", "set", "--count=2000")["prefixes"][0]
    assert set(evaluated["fields"]) == set(errors)
    assert evaluated["error"] < 0.8 * evaluated["random"]


def test_it_meets_an_error_with_fewer_points(bluerank):
    source = bluerank.write_points("set", POINTS, v=NOISE)
    plain = bluerank.rank("plain", source, "--max-error=0.05")["steps"][0]["points"]
    step = bluerank.rank("balanced", source, "--max-error=0.05", "--balance=v")["steps"][0]
    assert step["points"] < 0.7 * plain


def test_a_balanced_field_need_not_be_kept(bluerank):
    source = bluerank.write_points("set", POINTS, v=NOISE, u=POINTS[:, 0])
    expected = prefix(bluerank, source, "--balance=v")
    assert np.array_equal(prefix(bluerank, source, "--balance=v,v", "--fields=u"), expected)
    assert "v" not in bluerank.export("set").column_names


def test_trajectories_keep_their_ranks_and_their_balance(bluerank):
    ids = np.arange(COUNT)
    for step in range(3):
        bluerank.write_points(f"step{step}", (POINTS + 0.01 * step) % 1, v=NOISE, id=ids)
    bluerank.rank("set", "step*.parquet", "--trajectories", "--balance=v", "--count", SAMPLES)
    first, last = (bluerank.order("set", "--step", step) for step in (0, 2))
    assert 0.85 < np.mean(first == last) < 1
    assert error_ratios((POINTS + 0.02) % 1, last, NOISE)[0] < 0.68


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--balance=nothing", "v, wide"),
        ("--balance=", "balance must name a field"),
        ("--balance=v,wide", "17 components, and at most 16"),
        ("--balance=v --method=random", "only the progressive method"),
    ],
)
def test_what_cannot_be_balanced_is_refused(bluerank, flags, cause):
    wide = pa.FixedSizeListArray.from_arrays(np.zeros(160), 16)
    source = bluerank.write_points("set", POINTS[:10], v=NOISE[:10], wide=wide)
    assert cause in bluerank.fail("rank", source, *flags.split(), code=2)
