"""A store as an xarray dataset with one dimension to each swept key."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from gridlmm.store.checked import CheckedStore
from gridlmm.store.folder import Folder

# Kept for later studies on this one. They follow the rows of the user's files, which no result does.
_BOOKKEEPING = ("simulation_holdings", "point_settings")


def open_points(path: str | os.PathLike[str], storage_options: Mapping[str, Any] | None = None) -> xr.Dataset:
    """A finished store as it is written, with its `parameter` dimension."""
    store = CheckedStore(Folder.at(path, storage_options))
    dataset: xr.Dataset = xr.open_zarr(store, zarr_format=3, consolidated=True)
    return dataset


def open_study(
    path: str | os.PathLike[str], *, squeeze: bool = True, storage_options: Mapping[str, Any] | None = None
) -> xr.Dataset:
    """Open a finished store lazily, with one dimension to each swept key in place of `parameter`.

    Values keep the order in which they were swept, and a combination that was not run is NaN. A lone netting
    set becomes a scalar coordinate, so that profiles plot as they are; `squeeze=False` keeps its dimension.
    """
    points = open_points(path, storage_options)
    labels = {name: points[name].values for name in points.attrs["sweep"]}
    axes = {name: list(dict.fromkeys(values.tolist())) for name, values in labels.items()}
    grid = np.full([len(axis) for axis in axes.values()], -1)
    places = [{value: place for place, value in enumerate(axis)} for axis in axes.values()]
    for point in range(points.sizes["parameter"]):
        grid[tuple(place[values.item(point)] for place, values in zip(places, labels.values(), strict=True))] = point

    def spread(variable: xr.Variable) -> xr.Variable:
        if "parameter" not in variable.dims:
            return variable
        if not np.array_equal(grid.ravel(), np.arange(variable.shape[0])):
            variable = variable.isel(parameter=grid.ravel())
        data = variable.data.reshape(grid.shape + variable.shape[1:])
        gridded = xr.Variable((*axes, *variable.dims[1:]), data, variable.attrs)
        return gridded if (grid >= 0).all() else gridded.where(xr.Variable(tuple(axes), grid >= 0))

    rest = points.drop_vars([*labels, "parameter", *_BOOKKEEPING], errors="ignore")
    coordinates: dict[Any, Any] = {name: spread(array.variable).load() for name, array in rest.coords.items()}
    coordinates |= {name: (name, axis, points[name].attrs) for name, axis in axes.items()}
    variables = {name: spread(array.variable) for name, array in rest.data_vars.items()}
    study = xr.Dataset(variables, coordinates, points.attrs).drop_encoding()  # of the chunks as they were
    return study.squeeze("netting_set") if squeeze and study.sizes.get("netting_set") == 1 else study
