"""Many steps, many columns and long texts: memory stays bounded, and absurd answers are refused."""

import os

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from support.datasets import uniform_points
from support.server import Server

LIMITED_FLAGS = ("--memory=256MiB", "--backend=cpu", "--name=set", "--replace")
# The limit, less a tenth.
MAX_PEAK_MIB = 230


def peak_of(bluerank, *args):
    code, peak = bluerank.peak_memory(*args)
    assert code == 0
    return peak


def wide_fields(rows, columns):
    values = np.random.default_rng(0).random(rows + columns, "f4")
    return {f"f{number}": values[number:][:rows] for number in range(columns)}


def test_the_curves_of_many_steps_do_not_add_up(bluerank):
    """Long names make the curves large without making the ranking slow."""
    fields = {f"{number:02}" * 500: np.full(100, 2.5) for number in range(20)}
    source = bluerank.write_points("step", uniform_points(100), **fields)
    (bluerank.folder / "run").mkdir()
    for step in range(250):
        os.link(source, bluerank.folder / f"run/{step}.parquet")
    few, many = (
        peak_of(bluerank, "rank", pattern, "--json", *LIMITED_FLAGS)
        for pattern in ("run/??.parquet", "run")
    )
    assert many < few + 30


def test_rank_reports_the_curves_that_it_stored(bluerank):
    paths = [
        bluerank.write_points(f"s{step}", uniform_points(200), v=np.arange(200.0) ** step)
        for step in range(1, 4)
    ]
    bluerank.rank("set", paths[0])
    old, *new = bluerank.rank("set", *paths[1:], "--append")["steps"]
    assert "error_curve" not in old
    assert new == bluerank.json("info", "set")["steps"][1:]
    assert new[0]["error_curve"] != new[1]["error_curve"]


def test_one_large_row_group_of_many_columns_keeps_the_limit(bluerank):
    fields = wide_fields(10_000, 2500)
    source = bluerank.write_points("wide", uniform_points(10_000), **fields)
    flags = ["--count=50", "--error-fields=f0", *LIMITED_FLAGS]
    assert peak_of(bluerank, "rank", source, *flags) <= MAX_PEAK_MIB
    table = bluerank.export("set")
    for name in ("f0", "f1250", "f2499"):
        assert np.array_equal(table[name], fields[name][table["_index"]])


def test_a_compressed_npz_of_thousands_of_arrays_keeps_the_limit(bluerank):
    rows = 4000
    digits = np.random.default_rng(0).integers(0, 9, rows + 3000).astype("f8")
    arrays = {f"f{number}": digits[number:][:rows] for number in range(3000)}
    np.savez_compressed(bluerank.folder / "a.npz", position=uniform_points(rows), **arrays)
    flags = ["--count=50", "--error-fields=f0", *LIMITED_FLAGS]
    assert peak_of(bluerank, "rank", "a.npz", *flags) <= MAX_PEAK_MIB
    table = bluerank.export("set")
    for name in ("f0", "f2999"):
        assert np.array_equal(table[name], arrays[name][table["_index"]])


def test_a_parquet_page_that_is_too_large_for_the_memory_is_refused(bluerank):
    notes = [f"{row:03}" * 40_000 for row in range(400)]
    source = bluerank.write_points("a", uniform_points(400), note=notes)
    assert "write_batch_size" in bluerank.fail("rank", source, *LIMITED_FLAGS)
    pq.write_table(pq.read_table(source), source, write_batch_size=8)
    assert peak_of(bluerank, "rank", source, *LIMITED_FLAGS) <= MAX_PEAK_MIB


def test_integers_and_nulls_count_in_the_error_as_floats_do(bluerank):
    numbers = np.random.default_rng(0).integers(0, 2, 1000)
    is_null = np.arange(1000) % 3 == 0
    types = ["bool", "i1", "i2", "i4", "i8", "u1", "u2", "u4", "u8", "f2", "f4", "f8"]
    fields = {name: pa.array(numbers.astype(name), mask=is_null) for name in types}
    pairs = pa.array(np.repeat(numbers, 2).astype("i4"))
    fields["vector"] = pa.FixedSizeListArray.from_arrays(pairs, 2, mask=pa.array(is_null))
    fields["nan"] = np.where(is_null, np.nan, numbers)
    source = bluerank.write_points("a", uniform_points(1000), **fields)
    step = bluerank.rank("set", source, "--error-fields", ",".join(fields))["steps"][0]
    errors = step["error_curve"][0]["fields"]
    assert errors == dict.fromkeys(fields, errors["nan"])
    assert errors["nan"] > 0


def test_errors_of_thousands_of_fields_keep_the_limit(bluerank):
    constants = {f"f{number}": np.full(2000, 2.5, "f4") for number in range(5000)}
    source = bluerank.write_points("wide", uniform_points(2000), **constants)
    assert peak_of(bluerank, "rank", source, "--count=1000", *LIMITED_FLAGS) <= MAX_PEAK_MIB


def test_a_few_very_long_texts_keep_the_limit(bluerank):
    rows = 60_000
    notes = pa.DictionaryArray.from_arrays(
        (np.arange(rows) % 300 == 150).astype("i4"), ["short", "x" * (1 << 20)]
    )
    table = pa.table(dict(zip("xyz", uniform_points(rows).T, strict=True), note=notes))
    plain = table.schema.set(3, pa.field("note", pa.string()))
    with pa.ipc.new_file(str(bluerank.folder / "a.arrow"), plain) as writer:
        for batch in table.to_batches(1000):
            writer.write(batch.cast(plain))
    assert peak_of(bluerank, "rank", "a.arrow", *LIMITED_FLAGS) <= MAX_PEAK_MIB
    (bluerank.folder / "a.arrow").unlink()
    assert peak_of(bluerank, "export", "set", "-o", "out.parquet") <= 150
    stored = pq.read_table(bluerank.folder / "out.parquet", read_dictionary=["note"])
    lengths = [
        np.array([len(text) for text in chunk.dictionary.to_pylist()])[chunk.indices]
        for chunk in stored["note"].chunks
    ]
    assert np.array_equal(np.concatenate(lengths) > 5, stored["_index"].to_numpy() % 300 == 150)


def test_parquet_of_5000_columns_takes_little_memory(bluerank):
    source = bluerank.write_points("wide", uniform_points(20), **wide_fields(20, 5000))
    bluerank.rank("set", source, "--error-fields=f0")
    assert peak_of(bluerank, "export", "set", "-o", "out.parquet") <= 150
    assert pq.read_table(bluerank.folder / "out.parquet") == bluerank.export("set")


def test_a_vtp_of_several_passes_has_every_array(bluerank):
    rows = 50_000
    fields = {name: values.astype("f8") for name, values in wide_fields(rows, 100).items()}
    fields |= {"label": np.arange(rows).astype(str), "number": np.arange(rows)}
    source = bluerank.write_points("wide", uniform_points(rows), **fields)
    bluerank.rank("set", source, "--method=random", "--error-fields=f0", "--compression=none")
    box = "--bbox=0,0,0,1,1,0.95"
    bluerank.run("export", "set", "-o", "out.vtp", box)
    expected = bluerank.export("set", box)
    bluerank.rank("again", "out.vtp", "--method=random", "--error-fields=f0", "--count=500")
    table = bluerank.export("again")
    for name in ["position", *fields]:
        assert table[name].to_pylist() == expected[name].take(table["_index"]).to_pylist()


def test_one_long_text_does_not_pad_a_whole_npy(bluerank):
    notes = ["x" * 100_000] + ["ok"] * 1999
    bluerank.rank("set", bluerank.write_points("a", uniform_points(2000), note=notes))
    message = bluerank.fail("export", "set", "-o", "out.npy", code=2)
    assert '"note"' in message and "100000 characters" in message
    assert not (bluerank.folder / "out.npy").exists()
    with Server(bluerank) as server:
        assert '"note"' in server.points("set", format="npy").problem(400)
        assert server.points("set", format="npy", fields="").status == 200


@pytest.mark.parametrize(("format", "components"), [("json", 1), ("csv", 5000), ("ply", 5000)])
def test_a_long_name_is_not_repeated_without_end(bluerank, format, components):
    rows = 5000 // components
    values = pa.FixedSizeListArray.from_arrays(np.zeros(5000, "i1"), components)
    source = bluerank.write_points("a", uniform_points(rows), **{"n" * 100_000: values})
    bluerank.rank("set", source)
    with Server(bluerank) as server:
        assert "another format" in server.points("set", format=format).problem(400)
        assert len(server.points("set").table()) == rows
