"""LAS and LAZ, against laspy."""

import laspy
import numpy as np
import pytest
from support.readers import RNG, assert_columns, rank_and_export


def random_scan(point_format, count):
    """A scan with every bit of its fields set at random."""
    header = laspy.LasHeader(point_format=point_format)
    header.scales = [0.001, 0.01, 0.25]
    header.offsets = [500_000, 5_400_000, -3]
    header.add_extra_dims(
        [
            laspy.ExtraBytesParams("height", "i2", scales=np.array([0.1]), offsets=np.array([7.0])),
            laspy.ExtraBytesParams("normal", "3u1"),
            laspy.ExtraBytesParams("serial", "u8"),
        ]
    )
    dtype = header.point_format.dtype()
    records = np.frombuffer(RNG.bytes(count * dtype.itemsize), dtype).copy()
    return laspy.LasData(header, laspy.PackedPointRecord(records, header.point_format))


@pytest.mark.parametrize("ending", ["las", "laz"])
@pytest.mark.parametrize("point_format", range(11))
def test_every_point_format(bluerank, point_format, ending):
    path = bluerank.folder / f"a.{ending}"
    random_scan(point_format, 20).write(path)
    expected = laspy.read(path)
    table = rank_and_export(bluerank, path)[1]
    names = list(expected.point_format.dimension_names)[3:]
    assert table.column_names == ["position", *names]
    assert_columns(
        table, position=expected.xyz, **{name: np.array(expected[name]) for name in names}
    )


@pytest.mark.quick
def test_chunks_stay_in_order_and_the_crs_is_kept(bluerank):
    data = laspy.LasData(laspy.LasHeader(point_format=6))
    data.X = data.Y = data.Z = data.gps_time = np.arange(120_000)
    data.header.vlrs.append(laspy.vlrs.known.WktCoordinateSystemVlr('PROJCS["somewhere"]'))
    data.write(bluerank.folder / "a.laz")
    description = bluerank.rank("set", "a.laz", "--count", 50, "--position", "x,y")
    assert (description["crs"], description["dims"]) == ('PROJCS["somewhere"]', 2)
    table = bluerank.export("set")
    assert table["gps_time"].to_pylist() == table["_index"].to_pylist()
    assert table["z"].to_pylist() == [index * 0.01 for index in table["_index"].to_pylist()]
