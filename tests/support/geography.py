"""Points in metres, and the same points in degrees."""

import numpy as np

EARTH_RADIUS = 6_371_008.8


def wood(count):
    """A square kilometre around the origin, with heights up to 30 m that are mostly low."""
    unit = np.random.default_rng(count).random((count, 3))
    return unit ** [1, 1, 3] * [1000, 1000, 30] - [500, 500, 0]


def on_sphere(degrees):
    """The unit vectors of longitudes and latitudes."""
    lon, lat = np.radians(degrees[:, :2]).T
    return np.c_[np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]


def place_at(metres, longitude, latitude, first_meridian=-180):
    """The longitudes, latitudes and heights of points that lie east and north of a place."""
    up, east = on_sphere(np.array([[longitude, latitude], [longitude + 90, 0]]))
    x, y, z = (EARTH_RADIUS * up + metres[:, :2] @ [east, np.cross(up, east)]).T
    longitudes = (np.degrees(np.arctan2(y, x)) - first_meridian) % 360 + first_meridian
    return np.c_[longitudes, np.degrees(np.arctan2(z, np.hypot(x, y))), metres[:, 2:]]
