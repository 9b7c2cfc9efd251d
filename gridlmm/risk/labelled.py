"""Margining and statistics on xarray objects, for what-if work on a finished study."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from gridlmm.arrays import Floats, Ints
from gridlmm.errors import InputError
from gridlmm.risk import sums
from gridlmm.risk.agreement import Agreement
from gridlmm.risk.margining import Account, Margining, no_weights
from gridlmm.risk.tails import rank_from_top
from gridlmm.settings import Csa, RecordFile, Risk, validated
from gridlmm.simd.lanes import padded

_PATHS_AT_ONCE = 2048
_WHOLE_STUDY = (
    "currency",
    "collateral_currency",
    *RecordFile.model_fields,
    "count_calls",
    "initial_margin",
    "im_level",
    "im_days",
    "im_threshold",
)


def exposure(value: xr.DataArray, *, cashflow: xr.DataArray | None = None, **terms: Any) -> xr.DataArray:
    """The exposure of `value` under a CSA. It is lazy if `value` is, and float32 if `value` is.

    Args:
        value: any array with a daily `time`: in years, in days, as dates, or with no coordinate.
        cashflow: needed only where trade flows go unpaid, as with `flows="none_pay"`.
        terms: the keys of the `csa` group, with its defaults: `threshold`, `mta`, `independent_amount`,
            their `own_` forms, `remargin_days`, `mpor_days`, `segregated` and so on.
    """
    _require_array(value, "study.value")
    if unusable := [name for name in _WHOLE_STUDY if name in terms]:
        raise InputError(f"{unusable[0]} needs a whole study: use task=margin.")
    if cashflow is not None:
        _require_array(cashflow, "study.cashflow")
    agreement = Agreement.from_terms(validated(Csa, terms))
    if agreement.flow_lag and cashflow is None:
        raise InputError("Unpaid trade flows need the cash flows: pass cashflow=study.cashflow.")
    if "time" not in value.dims:
        raise InputError(f"The value needs a dimension called time. It has {', '.join(map(str, value.dims))}.")
    days, times = np.arange(value.sizes["time"]), _daily_times(value)
    margining = Margining([Account(agreement=agreement, weights=no_weights(len(days)))], days, times, days)
    cubes = [value] if cashflow is None else xr.broadcast(*xr.align(value, cashflow, join="exact"))
    cubes = [cube.chunk(time=-1) if cube.chunks else cube for cube in cubes]
    dtype = np.dtype(np.float32 if value.dtype == np.float32 else np.float64)
    result: xr.DataArray = xr.apply_ufunc(
        _margin,
        *cubes,
        kwargs={"margining": margining, "dtype": dtype},
        input_core_dims=[["time"]] * len(cubes),
        output_core_dims=[["time"]],
        dask="parallelized",
        output_dtypes=[dtype],
        keep_attrs=True,
    )
    result.attrs = {"long_name": "exposure after collateral", "units": value.attrs.get("units", "currency")}
    return result.transpose(*value.dims, ...).rename("exposure")


def _require_array(given: object, example: str) -> None:
    if not isinstance(given, xr.DataArray):
        raise InputError(f"Pass an xarray DataArray, such as {example}, in place of the {type(given).__name__}.")


def _daily_times(value: xr.DataArray) -> Floats:
    """Years to each date, after checking that no business day is missing."""
    time = value["time"].values
    if time.dtype.kind in "Mm":
        time = (time - time[0]) / np.timedelta64(365, "D")
    steps = np.diff(time.astype(np.float64))
    if np.allclose(steps, 1 / 252, rtol=1e-3) or ((steps == 1).all() and value["time"].attrs.get("units") != "year"):
        return np.arange(len(time)) / 252
    # On a real calendar most steps are one day, and weekends and holidays make the others longer.
    whole = np.allclose(steps * 365, np.rint(steps * 365), atol=1e-3)
    if whole and steps.min() > 0 and np.median(steps) * 365 < 1.5 and steps.max() * 365 < 14:
        return np.asarray(time - time[0], np.float64)
    raise InputError(
        "Margining needs a value on every business day, and this time axis is not daily, so it cannot represent "
        "the margin period. Run the study with simulation.step_days=1, or use task=margin."
    )


def _margin(
    value: np.ndarray, cashflow: np.ndarray | None = None, *, margining: Margining, dtype: np.dtype
) -> np.ndarray:
    rows = value.reshape(-1, value.shape[-1])
    flows = rows if cashflow is None else cashflow.reshape(rows.shape)
    out = np.empty(rows.shape, dtype)
    for first in range(0, len(rows), _PATHS_AT_ONCE):
        part = slice(first, first + _PATHS_AT_ONCE)
        count = len(rows[part])
        values, cashflows, found = np.zeros((3, 1, rows.shape[1], padded(count)), dtype)
        values[0, :, :count], cashflows[0, :, :count] = rows[part].T, flows[part].T
        margining(
            values,
            cashflows,
            values[0],
            range(margining.rows),
            margining.begin(count, dtype),
            margining.empty_sums(),
            found,
        )
        # After a missing value the balance is unknown.
        missing = np.logical_or.accumulate(np.isnan(rows[part]) | np.isnan(flows[part]), axis=1)
        out[part] = np.where(missing, np.nan, found[0, :, :count].T)
    return out.reshape(value.shape)


def profiles(exposure: xr.DataArray, levels: Sequence[float] = (0.95, 0.99)) -> xr.Dataset:
    """EPE, exact PFE and ES over the dimension `scenario`, lazily if `exposure` is lazy.

    NaN after the last path is padding, and is left out. Any other NaN makes the date's results NaN.
    """
    _require_array(exposure, "study.exposure")
    levels = validated(Risk, {"levels": np.atleast_1d(levels).tolist()}).levels
    if "scenario" not in exposure.dims:
        raise InputError(
            f"The exposure needs a dimension called scenario. It has {', '.join(map(str, exposure.dims))}."
        )
    if exposure.chunks:
        exposure = exposure.chunk({dim: -1 if dim == "scenario" else "auto" for dim in exposure.dims})
    results = xr.apply_ufunc(
        _statistics,
        exposure,
        kwargs={"levels": levels},
        input_core_dims=[["scenario"]],
        output_core_dims=[[], ["level"], ["level"]],
        dask="parallelized",
        output_dtypes=[np.float64] * 3,
        dask_gufunc_kwargs={"output_sizes": {"level": len(levels)}},
        keep_attrs=True,
    )
    names = {
        "epe": "expected positive exposure",
        "pfe": "potential future exposure",
        "es": "expected shortfall",
    }
    units = exposure.attrs.get("units", "currency")
    described = {
        name: result.assign_attrs(long_name=long_name, units=units)
        for (name, long_name), result in zip(names.items(), results, strict=True)
    }
    return xr.Dataset(described, {"level": list(levels)}).transpose(..., "level", "time", missing_dims="ignore")


def _statistics(exposure: np.ndarray, *, levels: Sequence[float]) -> tuple[Floats, Floats, Floats]:
    rows = exposure.reshape(-1, exposure.shape[-1])
    epe, (pfe, es) = np.full(len(rows), np.nan), np.full((2, len(rows), len(levels)), np.nan)
    for number, row in enumerate(rows):
        values = np.sort(row[: np.count_nonzero(~np.isnan(row))]).astype(np.float64)
        if len(values) and not np.isnan(values[-1]):
            epe[number] = values.mean()
            for column, level in enumerate(levels):
                tail = values[-rank_from_top(level, len(values)) :]
                pfe[number, column] = tail[0]
                es[number, column] = tail[0] + (tail - tail[0]).sum() / len(values) / (1 - level)
    shape = exposure.shape[:-1]
    return epe.reshape(shape), pfe.reshape(*shape, -1), es.reshape(*shape, -1)


def difference(study: xr.Dataset, first: Mapping[str, Any], second: Mapping[str, Any]) -> xr.Dataset:
    """EPE and CVA at the point `first` less those at `second`, with paired standard errors.

    Points with one seed share their random numbers, so the error of a difference is far below what the two
    points' own errors suggest. It comes from the differences on 32 independent batches, and needs no cube.
    `first` and `second` are selections from `open_study`, such as `{"csa_threshold": 5e5}`.
    """
    one, other = (study.sel(point, drop=True).reset_coords(drop=True) for point in (first, second))
    paths: Ints = np.unique([*one.paths.values.ravel(), *other.paths.values.ravel()])
    if len(paths) > 1:
        raise InputError("A paired difference needs the same simulation.paths at every point.")
    result = xr.Dataset()
    for name in ("epe", "cva"):
        gaps = one[f"{name}_batch"].astype(np.float64).compute() - other[f"{name}_batch"].compute()
        gaps = gaps.transpose(..., "batch")
        stderr = sums.batch_stderr(
            np.where(sums.lane_sizes(paths[0]), gaps.values, 0) * sums.lane_sizes(paths[0]), paths[0]
        )
        result[name], result[f"{name}_stderr"] = (one[name] - other[name]).compute(), (gaps.dims[:-1], stderr)
    return result
