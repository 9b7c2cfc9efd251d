"""An opened study, or a selection from one, laid out again as its store was."""

from typing import Any

import numpy as np
import xarray as xr

from gridlmm.errors import InputError
from gridlmm.store.variables import VARIABLES

_INDEXES = {"simulation_index": "simulation", "calibration_index": "calibration"}


class Labelled:
    """Swept dimensions become `parameter`, less the combinations that were not run. Scalars regain their axes."""

    def __init__(self, study: xr.Dataset) -> None:
        if not isinstance(study, xr.Dataset) or not {"task", "sweep", "config"} <= study.attrs.keys():
            raise InputError("This takes a whole study, as gridlmm.open_study gives it, or a .sel of one.")
        if empty := [dim for dim, size in study.sizes.items() if not size]:
            raise InputError(f"The selection has nothing along {empty[0]}.")
        self.attributes: dict[str, Any] = study.attrs
        self._study, self._arrays = study, dict[str, Any]()
        self._grid = {dim: study.sizes[dim] for dim in ("parameter", *study.attrs["sweep"]) if dim in study.dims}
        self._run: slice | np.ndarray = slice(None)
        if not (run := np.isfinite(self._lay_out("calibration_index"))).all():
            if not run.any():
                raise InputError("The selection has no point that was run.")
            self._run = np.flatnonzero(run)

    def __contains__(self, name: str) -> bool:
        return name in self._study.variables

    def shape(self, name: str) -> tuple[int, ...]:
        return tuple(self._array(name).shape)

    def read(self, name: str, *index: int | slice) -> np.ndarray:
        part = self._array(name)[index or ...]
        # Not on a user's cluster, which may be busy or far from the store.
        return np.asarray(part.compute(scheduler="synchronous") if hasattr(part, "compute") else part)

    def _array(self, name: str) -> Any:
        if name not in self._arrays:
            self._arrays[name] = self._lay_out(name)
        return self._arrays[name]

    def _lay_out(self, name: str) -> Any:
        by_point = name in _INDEXES or name in self.attributes["sweep"]
        dims = VARIABLES[name].dims if name in VARIABLES else ("parameter",) if by_point else (name,)
        variable = self._study.variables[name] if name in self else self._dropped(name)
        sizes = self._grid if dims[0] == "parameter" else {}
        sizes = sizes | {dim: self._study.sizes.get(dim, 1) for dim in dims if dim != "parameter"}
        if extra := [dim for dim in variable.dims if dim not in sizes]:
            raise InputError(f"{name} has the dimension {extra[0]}, which no study has. Select with values or lists.")
        data = variable.set_dims(sizes).data
        return data.reshape(-1, *data.shape[len(self._grid) :])[self._run] if dims[0] == "parameter" else data

    def _dropped(self, name: str) -> xr.Variable:
        """What `drop=True` removed. An index can be restored only where there was no choice."""
        if name in _INDEXES:
            dim = _INDEXES[name]
            return xr.Variable((), self.read(dim)[0] if self.shape(dim) == (1,) else -1)
        if name in ("netting_set", "counterparty", "trade"):
            return xr.Variable((), "")
        raise InputError(f"The selection has lost {name}. Keep every variable, and select without drop=True.")
