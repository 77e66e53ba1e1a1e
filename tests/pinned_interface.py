"""The interface of a release, and the script that records it.

``PYTHONPATH=RELEASED python tests/pinned_interface.py`` writes it, from a checkout of c230980.
"""

import inspect
import json
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import multiscan as ms

RECORD = Path(__file__).parent / "data" / "released_interface.json"
AUTO, SPACE = {"noise": "auto"}, {"space": ("y", "x")}


def signatures():
    """Each public callable's parameters, with their kinds and defaults."""
    named = {name: getattr(ms, name) for name in ms.__all__}
    named |= {f"plot.{name}": getattr(ms.plot, name) for name in ms.plot.__all__}
    return {
        name: [
            [each.name, each.kind.name, repr(each.default)]
            for each in inspect.signature(function).parameters.values()
        ]
        for name, function in named.items()
        if callable(function)
    }


def _field():
    values = np.random.default_rng(0).standard_normal((4, 4, 64))
    values[:2, :2, 20:26] += 9
    coords = {"y": np.r_[:4], "x": np.r_[:4], "time": pd.date_range("2020", periods=64)}
    return xr.DataArray(values, coords, attrs={"units": "K"})


def _counts():
    return (3 + _field()).round().clip(0)


CALLS = {
    "detect": lambda: ms.detect(_field(), "time", **AUTO),
    "events": lambda: ms.find_events(_field(), "time", **AUTO),
    "shared": lambda: ms.find_shared_events(_field(), "time"),
    "shared under auto": lambda: ms.find_shared_events(_field(), "time", **AUTO),
    "regions": lambda: ms.find_regions(_field(), **SPACE),
    "regions under auto": lambda: ms.find_regions(_field(), **SPACE, **AUTO),
    "regions of counts": lambda: ms.find_regions(_counts(), **SPACE, noise="poisson"),
}


def layout(result):
    """What a program may rely on in a result whose first event is clear."""
    table = ms.to_table(result)
    return {
        "variables": [[name, [*x.dims], x.dtype.str] for name, x in result.data_vars.items()],
        "attrs": [*result.attrs, *(f"{k}.{name}" for k, x in result.items() for name in x.attrs)],
        "columns": list(table.columns),
        "interval": [int(table[name].iloc[0]) for name in ("start", "stop")],
    }


if __name__ == "__main__":
    results = {name: layout(call()) for name, call in CALLS.items()}
    RECORD.write_text(json.dumps({"signatures": signatures(), "results": results}))
