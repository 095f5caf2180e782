import matplotlib
import numpy as np
import pytest
import xarray as xr

matplotlib.use("agg")


def _flags(codes, names):
    codes = codes.astype(np.int8)
    codes.attrs = {"flag_values": list(range(len(names))), "flag_meanings": " ".join(names)}
    return codes


@pytest.fixture
def made():
    """Build a result from formulas, so that everything about it is known exactly."""

    def make(axes, rules=None, failed=None, pending=None, log=(), **variables):
        scales = {name: {"scale": "log" if name in log else "linear"} for name in axes}
        coords = {name: (name, np.asarray(v, float), scales[name]) for name, v in axes.items()}
        grid = np.meshgrid(*(c[1] for c in coords.values()), indexing="ij")
        status = np.ones(grid[0].shape, int)
        for code, where in ((3, failed), (0, pending)):
            status[where(*grid) if where else False] = code
        ds = xr.Dataset(coords=coords)
        for name, formula in variables.items():
            ds[name] = list(axes), np.where(status == 1, formula(*grid), np.nan)
        names = ["pending", "ok", "stopped", "diverged"]
        ds["status"] = _flags(xr.Variable(list(axes), status), names)
        if rules:
            conditions = [status == 0, status == 3, *(rule(*grid) for rule in rules.values())]
            codes = np.select(conditions, [0, 1, *range(3, 3 + len(rules))], 2)
            names = ["pending", "failed", "other", *rules]
            ds["phase"] = _flags(xr.Variable(list(axes), codes), names)
        return ds

    return make
