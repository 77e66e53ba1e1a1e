"""Saving inside a consolidated store."""

import pytest
import xarray as xr

import multiscan as ms

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")
OLD, NEW = (xr.Dataset({name: ("x", [1.0, 2.0])}) for name in ("old", "new"))


@pytest.mark.parametrize("scheme", ["", "memory://"])
@pytest.mark.parametrize("zarr_format", [2, 3])
def test_the_parent_lists_what_is_there(tmp_path, scheme, zarr_format):
    parent = f"{scheme}{tmp_path.as_posix()}/data.zarr"
    groups = ("/", "/a", "/a/raw", "/a/result", "/b", "/b/raw")
    xr.DataTree.from_dict(dict.fromkeys(groups, OLD)).to_zarr(parent, zarr_format=zarr_format)
    ms.save(NEW, f"{parent}/a/result", overwrite=True)
    ms.save(NEW, f"{parent}/more")
    tree = xr.open_datatree(parent, engine="zarr")
    for group in "/", "/a/raw", "/b/raw":
        xr.testing.assert_equal(tree[group].to_dataset(), OLD)
    for group in "/a/result", "/more":
        xr.testing.assert_equal(ms.load(parent + group), NEW)
        assert (group in tree.groups) == (zarr_format == 3)
        if zarr_format == 3:
            xr.testing.assert_equal(xr.open_zarr(parent, group=group), NEW)
