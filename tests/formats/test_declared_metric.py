"""The metric and the scale that files tell of, by coordinate systems, units and names."""

import json
import struct

import laspy
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from support.geography import on_sphere, place_at, wood
from support.hdf5 import write_hdf5
from support.quality import error_ratios

METRES = wood(600)
DEGREES = place_at(METRES, 110, 60)
US_FOOT = 1200 / 3937

DATUM = 'DATUM["d",SPHEROID["s",6378137,298.257]]'
GEOGCS = f'GEOGCS["g (2011)",{DATUM},UNIT["degree",0.0174532925199433]]'
PROJCS = f'PROJCS["p",{GEOGCS},PROJECTION["Transverse_Mercator"],UNIT["metre",1]]'
VERT_CS = 'VERT_CS["v",VERT_DATUM["d",2005],UNIT["foot",0.3048],AXIS["Up",UP]]'
ANGLES = (
    'AXIS["lat",north,ANGLEUNIT["degree",0.01745]],AXIS["lon",east,ANGLEUNIT["degree",0.01745]]'
)
GEOGCRS = f'GEOGCRS["g",DATUM["d",ELLIPSOID["e",6e6,298,LENGTHUNIT["metre",1]]],{ANGLES}]'
DEPTH_CRS = 'VERTCRS["v",CS[vertical,1],AXIS["depth (D)",down,LENGTHUNIT["fathom",1.8288]]]'


def chosen(bluerank, path, *flags):
    """The metric, the scale and the warnings of a ranking, with which `inspect` must agree."""
    result = bluerank.run("rank", path, "--name=a", "--replace", "--json", "--backend=cpu", *flags)
    description = json.loads(result.stdout)
    if all(flag.startswith("--position") for flag in flags):
        inspection = bluerank.json("inspect", path, *flags)
        assert all(inspection[key] == description[key] for key in ("metric", "scale"))
    warnings = "".join(line for line in result.stderr.splitlines() if "WARN" in line)
    return description["metric"], pytest.approx(description["scale"]), warnings


def write_csv(bluerank, header, values):
    np.savetxt(bluerank.folder / "a.csv", values, delimiter=",", header=header, comments="")
    return "a.csv"


@pytest.mark.parametrize(
    ("system", "metric", "scale"),
    [
        (GEOGCS, "geographic", [1, 1, 1]),
        (f'COMPD_CS["c",{GEOGCS},{VERT_CS}]', "geographic", [1, 1, 0.3048]),
        (f'{GEOGCS},VERTCS["v",UNIT["US survey foot",1.0]]', "geographic", [1, 1, US_FOOT]),
        (f'COMPOUNDCRS["c",{GEOGCRS},{DEPTH_CRS}]', "geographic", [1, 1, -1.8288]),
        ({1024: 2, 2048: 4326}, "geographic", [1, 1, 1]),
        ({1024: 2, 2048: 10475, 4099: 9002}, "geographic", [1, 1, 0.3048]),
        ({1024: 2, 2048: 4269, 4096: 6360}, "geographic", [1, 1, US_FOOT]),
        (PROJCS, "euclidean", [1, 1, 1]),
        (f'COMPD_CS["c",{PROJCS},{VERT_CS}]', "euclidean", [1, 1, 0.3048]),
        (f"BOUNDCRS[SOURCECRS[{PROJCS}],TARGETCRS[{GEOGCRS}]]", "euclidean", [1, 1, 1]),
        ({3072: 26910, 3076: 9001, 4099: 9002}, "euclidean", [1, 1, 0.3048]),
        ({3072: 26910, 4096: 6360}, "euclidean", [1, 1, US_FOOT]),
        ({3072: 2227, 3076: 9003, 4099: 9001}, "euclidean", [1, 1, 1 / US_FOOT]),
        ({3072: 2227, 3076: 9003, 4099: 9002}, "euclidean", [1, 1, 1]),
        ("A[" * 20_000, "euclidean", [1, 1, 1]),
    ],
    ids=range(15),
)
def test_a_las_file_tells_by_wkt_or_geotiff_keys(bluerank, system, metric, scale):
    header = laspy.LasHeader(point_format=1)
    header.scales = [1e-7, 1e-7, 1e-3] if metric == "geographic" else [1e-3] * 3
    if isinstance(system, str):
        record, content = 2112, system.encode() + b"\0"
    else:
        entries = [(1, 1, 0, len(system))] + [(key, 0, 1, value) for key, value in system.items()]
        record, content = 34735, np.array(entries, "<u2").tobytes()
    header.vlrs.append(laspy.VLR("LASF_Projection", record, record_data=content))
    data = laspy.LasData(header)
    data.x, data.y, data.z = (DEGREES if metric == "geographic" else METRES).T
    data.write(bluerank.folder / "a.las")
    assert chosen(bluerank, "a.las") == (metric, scale, "")
    assert chosen(bluerank, "a.las", "--position=x,y") == (metric, scale[:2], "")


def projjson(subtype, *units):
    return {"coordinate_system": {"subtype": subtype, "axis": [{"unit": unit} for unit in units]}}


FEET_UP = projjson("vertical", {"name": "foot", "conversion_factor": 0.3048})
ELLIPSOIDAL = projjson("ellipsoidal", "degree", "degree")
CARTESIAN = projjson("Cartesian", "metre", "metre") | {"base_crs": ELLIPSOIDAL}


@pytest.mark.parametrize(
    ("column", "metric", "scale"),
    [
        ({}, "geographic", [1, 1, 1]),
        ({"crs": "urn:ogc:def:crs:EPSG::4258"}, "geographic", [1, 1, 1]),
        ({"crs": {"components": [ELLIPSOIDAL, FEET_UP]}}, "geographic", [1, 1, 0.3048]),
        ({"crs": {"source_crs": CARTESIAN, "target_crs": ELLIPSOIDAL}}, "euclidean", [1, 1, 1]),
        ({"crs": {"components": [CARTESIAN, FEET_UP]}}, "euclidean", [1, 1, 0.3048]),
        ({"crs": "EPSG:4547"}, "euclidean", [1, 1, 1]),
    ],
)
def test_geoparquet_tells_by_its_coordinate_system(bluerank, column, metric, scale):
    points = DEGREES if metric == "geographic" else METRES
    geometry = [struct.pack("<BI3d", 1, 1001, *point) for point in points]
    geo = json.dumps({"primary_column": "geometry", "columns": {"geometry": column}})
    table = pa.table({"geometry": geometry}, metadata={"geo": geo})
    pq.write_table(table, bluerank.folder / "a.parquet")
    assert chosen(bluerank, "a.parquet") == (metric, scale, "")


def test_openpmd_has_a_unit_for_each_axis(bluerank):
    content = {"/@openPMD": "1.1.0"}
    for axis, values, unit in zip("xyz", METRES.T, (1e-6, 1e-6, 1e-12), strict=True):
        name = f"data/0/particles/e/position/{axis}"
        content |= {name: values * 1e-6 / unit, f"{name}@unitSI": unit}
    path = write_hdf5(bluerank.folder / "a.h5", content)
    assert chosen(bluerank, path) == ("euclidean", [1, 1, 1e-6], "")
    assert chosen(bluerank, path, "--position=z,x") == ("euclidean", [1, 1e6], "")
    assert chosen(bluerank, path, "--scale=1,2,3") == ("euclidean", [1, 2, 3], "")


@pytest.mark.parametrize(
    ("header", "metric", "scale", "warning"),
    [
        ("LONGITUDE,LATITUDE,Altitude", "geographic", [1, 1, 1], ""),
        ("pickup_lon,pickup_lat,elev_ft", "geographic", [1, 1, 0.3048], ""),
        ("lon [deg],lat [deg],z", "geographic", [1, 1, 1], ""),
        ("lng,lat,Depth (km)", "geographic", [1, 1, -1000], ""),
        ("lon,lat,depth", "geographic", [1, 1, -1], "--scale 1,1,-1000"),
        ("lon,lat,pressure", "geographic", [1, 1, 0], "leave it out"),
        ("lon,lat,level [hPa]", "geographic", [1, 1, 0], "leave it out"),
        ("RAJ2000,DEJ2000,Vmag", "geographic", [1, 1, 0], "leave it out"),
        ("pos_long [m],pos_lat [m],z [m]", "euclidean", [1, 1, 1], ""),
        ("x [km],y [km],z [m]", "euclidean", [1, 1, 1e-3], ""),
        ("x_km,y_km,z_m", "euclidean", [1, 1, 1e-3], ""),
        ("x [m],y [m],t [s]", "euclidean", [1, 1, 1], "alone decides"),
    ],
)
def test_columns_tell_by_their_names_and_units(bluerank, header, metric, scale, warning):
    found = chosen(bluerank, write_csv(bluerank, header, DEGREES), "--position=0,1,2")
    assert found[:2] == (metric, scale)
    assert warning in found[2] if warning else not found[2]


def test_the_angles_may_come_in_either_order_and_in_radians(bluerank):
    orders = []
    for header, values, flags in (
        ("lon,lat", DEGREES[:, :2], []),
        ("Latitude,Longitude", DEGREES[:, 1::-1], []),
        ("Latitude,Longitude", DEGREES[:, 1::-1], ["--position=0,1"]),
        ("lat,lon", DEGREES[:, 1::-1], ["--position=0,1", "--metric=geographic"]),
        ("lon [rad],lat [rad]", np.radians(DEGREES[:, :2]), []),
        ("lon,lat", np.radians(DEGREES[:, :2]), [f"--scale={180 / np.pi},{180 / np.pi}"]),
        ("RA,Dec", DEGREES[:, :2], []),
    ):
        found = chosen(bluerank, write_csv(bluerank, header, values), *flags)
        assert (found[0], found[2]) == ("geographic", "")
        orders.append(bluerank.order("a"))
        assert bluerank.rank("b", "dataset:a", "--replace")["metric"] == "geographic"
    assert all(np.array_equal(order, orders[0]) for order in orders[:4])
    assert all(error_ratios(METRES[:, :2], order[:150])[1] < 0.45 for order in orders)
    assert bluerank.json("info", "a")["axes"] == ["right_ascension", "declination"]


def test_a_redshift_is_the_distance_along_the_line_of_sight(bluerank):
    sky = np.random.default_rng(0).random((8000, 3)) * [90, 60, 0.2] + [100, 20, 0.01]
    path = write_csv(bluerank, "ra,dec,z", sky)
    assert chosen(bluerank, path, "--position=ra,dec,z") == ("geographic", [1, 1, 1], "")
    assert error_ratios(on_sphere(sky) * sky[:, 2:], bluerank.order("a")[:1000])[1] < 0.4


@pytest.mark.parametrize(
    ("header", "factors", "metric", "warning"),
    [
        ("lon,lat", [5e5, 4e6], "euclidean", "so distances are Euclidean"),
        ("lon,lat", [50, 170], "euclidean", "swapped"),
        ("lon,lat", [6.2, 1.5], "geographic", "may be radians"),
        ("ra,dec", [24, 90], "geographic", "--scale 15,1"),
    ],
)
def test_values_that_belie_their_names_are_warned_of(bluerank, header, factors, metric, warning):
    path = write_csv(bluerank, header, np.random.default_rng(0).random((300, 2)) * factors)
    found = chosen(bluerank, path)
    assert found[0] == metric and warning in found[2]
    assert chosen(bluerank, path, "--metric=euclidean") == ("euclidean", [1, 1], "")
