"""Writes HDF5 files from a flat description."""

import h5py
import numpy as np


def write_hdf5(path, content, libver="earliest", userblock_size=0, **options):
    """Saves {"group/dataset": values, "object@attribute": value}."""
    with h5py.File(path, "w", libver=libver, userblock_size=userblock_size) as file:
        for key, value in content.items():
            name, _, attribute = key.partition("@")
            if attribute:
                owner = file[name] if name in file else file.create_group(name)
                owner.attrs[attribute] = value
            else:
                file.create_dataset(name, data=value, **(options if np.ndim(value) else {}))
    return path
