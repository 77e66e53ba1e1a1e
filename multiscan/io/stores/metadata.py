"""The Zarr metadata of a finished store, by which other programs read it."""

import json
import warnings

import zarr
from zarr.storage import MemoryStore

from multiscan.io.stores.addresses import parent_of
from multiscan.io.stores.chunks import LAYOUT
from multiscan.io.stores.encodings import cf_attrs, zarr_type
from multiscan.io.stores.manifest import FORMAT_VERSION, MANIFEST, VERSION_ATTR, attrs_of
from multiscan.io.stores.places import METADATA, Json, Place
from multiscan.io.stores.tagged import from_json, to_plain

# Readers would act on these, and they no longer describe what is stored.
_STALE_ATTRS = ("_FillValue", "coordinates", "dtype")


def write_metadata(place: Place, manifest: Json) -> None:
    """Write all metadata. That of the root comes last, and marks the store as finished."""
    entries, buffers = manifest["variables"], Json()
    dims = {json.dumps(x["name"]): x["key"] for x in entries if x["dims"] == [x["name"]]}
    others = [x for x in entries if x["role"] != "data" and x["dims"] != [x["name"]]]
    attrs = _plain_attrs(manifest) | _listing(others) | {VERSION_ATTR: FORMAT_VERSION}
    draft = zarr.create_group(MemoryStore(buffers), zarr_format=3, attributes=attrs)
    draft.create_group(MANIFEST, attributes=manifest)
    for entry in entries:
        attrs = _plain_attrs(entry) | cf_attrs(entry["encoding"])
        if entry["encoding"].get("gaps"):
            attrs.pop("units", None)
        if "zone" in entry.get("pandas", {}):
            attrs["timezone"] = entry["pandas"]["zone"]
        if entry["role"] == "data":
            attrs |= _listing([x for x in others if all(d in entry["dims"] for d in x["dims"])])
        zarr.create_array(
            draft.store_path / entry["key"],
            shape=entry["shape"],
            chunks=tuple(entry["chunks"]),
            dimension_names=[dims.get(json.dumps(d), str(from_json(d))) for d in entry["dims"]],
            attributes=attrs,
            **zarr_type(entry["encoding"]) | LAYOUT,
        )
    # Without it xarray warns, and cannot read from a server that lists no folders.
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Consolidated metadata is currently not part")
        zarr.consolidate_metadata(draft.store)
    documents = {key: buffer.to_bytes() for key, buffer in buffers.items()}
    root = json.loads(documents.pop(METADATA))
    # Zarr sorts the variables, and xarray would show them so.
    nodes = root["consolidated_metadata"]["metadata"]
    nodes |= {entry["key"]: nodes.pop(entry["key"]) for entry in entries}
    place.put(documents)
    place.put({METADATA: json.dumps(root).encode()})


def update_parents(root: Place) -> None:
    """Correct the consolidated metadata of the groups that hold a store, which readers trust."""
    (own,), place, path = root.read([METADATA]), root, ""
    index = own.get("consolidated_metadata") or {}
    nodes = {f"/{key}": node for key, node in index.get("metadata", {}).items()}
    nodes[""] = own | {"consolidated_metadata": index | {"metadata": {}}}
    while above := parent_of(place.path):
        place, path = Place(above[0]), f"{above[1]}/{path}".rstrip("/")
        try:
            new, group, old = place.read([METADATA, ".zgroup", ".zmetadata"])
        except PermissionError:
            return
        if new.get("node_type") != "group" and not group:
            return
        if index := new.get("consolidated_metadata") or old:
            entries = {
                k: x for k, x in index["metadata"].items() if not f"{k}/".startswith(path + "/")
            }
            # A group of format 2 cannot list one of format 3.
            entries |= {path + key: node for key, node in nodes.items() if new}
            # Zarr needs the members of each group side by side.
            order = sorted(entries, key=lambda key: (key.count("/"), key.rpartition("/")[0]))
            index["metadata"] = {key: entries[key] for key in order}
            place.put({METADATA if new else ".zmetadata": json.dumps(new or old).encode()})


def _plain_attrs(record: Json) -> Json:
    return {str(k): to_plain(v) for k, v in attrs_of(record).items() if k not in _STALE_ATTRS}


def _listing(coordinates: list[Json]) -> Json:
    """CF's attr for coordinates that are not dimensions. It cannot hold a name with a space."""
    keys = [x["key"] for x in coordinates if x["key"].split() == [x["key"]]]
    return {"coordinates": " ".join(keys)} if keys else {}
