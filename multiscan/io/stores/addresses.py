"""Where a store really is, however it was named."""

import os
from pathlib import Path, PurePath, PurePosixPath
from typing import Any, TypeAlias

import fsspec
from fsspec.implementations.local import LocalFileSystem
from zarr.abc.store import Store
from zarr.storage import FsspecStore, LocalStore, MemoryStore, ObjectStore, StorePath, WrapperStore

from multiscan.io.stores.blocking import run

StoreLike: TypeAlias = str | os.PathLike[str] | Store | StorePath | fsspec.FSMap

_OBSTORE_PROTOCOLS = {"S3Store": "s3", "GCSStore": "gs", "AzureStore": "abfs"}


def open_store(store: StoreLike, options: dict[str, Any] | None, read_only: bool) -> StorePath:
    """Where a user's ``store`` argument points. No folder is made for a path yet."""
    if store == "":
        raise ValueError("store is an empty string. Give a path, such as 'result.zarr'.")
    # A path object may stand for a URL, which only its text shows.
    if isinstance(store, str | os.PathLike) and "://" in str(store):
        options = {**getattr(store, "storage_options", {}), **(options or {})}
        store = FsspecStore.from_url(str(store), options, read_only)
    elif options:
        raise ValueError(f"storage_options go with a URL, and {store} is not one. Leave them out.")
    elif isinstance(store, str | os.PathLike):
        store = LocalStore(Path(store).expanduser(), read_only=read_only)
    elif isinstance(store, fsspec.FSMap):
        store = FsspecStore.from_mapper(store, read_only)
    path = StorePath(store) if isinstance(store, Store) else store
    if not isinstance(path, StorePath):
        raise TypeError(
            f"store is a {type(store).__name__}. Give a path, an fsspec URL or a Zarr store."
        )
    if path.read_only and not read_only:
        raise ValueError(f"{path} is opened read-only. Open it with read_only=False.")
    folder = address(path)
    if type(path.store) not in (LocalStore, FsspecStore, ObjectStore) or not isinstance(
        folder, Path
    ):
        return run([StorePath.open(path.store, path.path)])[0]
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"{folder} is a file, and a Zarr store is a folder. Give another path.")
    # Only this kind makes and removes folders, and writes a file whole or not at all.
    return StorePath(LocalStore(folder, read_only=read_only))


def unwrapped(store: Store) -> Store:
    """The store inside any wrappers, such as LoggingStore."""
    return unwrapped(store._store) if isinstance(store, WrapperStore) else store


def parent_of(path: StorePath) -> tuple[StorePath, str] | None:
    """The folder that holds a place, if it can be reached, and the place's name in it."""
    store = unwrapped(path.store)
    if path.path:
        folder, _, name = path.path.rpartition("/")
        return StorePath(path.store, folder), name
    if isinstance(store, LocalStore) and (root := store.root.resolve()).name:
        return StorePath(LocalStore(root.parent)), root.name
    if isinstance(store, FsspecStore):
        folder, _, name = store.path.rstrip("/").rpartition("/")
        return (StorePath(FsspecStore(store.fs, path=folder)), name) if folder.strip("/") else None
    return None


def address(path: StorePath) -> PurePath:
    """The same for all ways to open one place. It is an absolute Path if that is on a disk."""
    store: Any = unwrapped(path.store)
    if isinstance(store, LocalStore):
        return (store.root / path.path).resolve()
    if isinstance(store, FsspecStore):
        # Zarr wraps a synchronous file system, and a cache wraps the one that it reads.
        filesystem = getattr(store.fs, "sync_fs", store.fs)
        if "cache" in str(type(filesystem).protocol):
            filesystem = filesystem.fs
        root, protocol = filesystem._strip_protocol(store.path), filesystem.protocol
        if isinstance(filesystem, LocalFileSystem):
            return Path(root, path.path).resolve()
        protocol = protocol if isinstance(protocol, str) else protocol[0]
        return PurePosixPath(protocol, root.strip("/"), path.path)
    if isinstance(store, ObjectStore):
        store, kind = store.store, type(store.store).__name__
        if kind == "LocalStore":
            return Path(store.prefix or "/", path.path).resolve()
        if kind in _OBSTORE_PROTOCOLS:
            bucket = store.config.get("bucket") or store.config.get("container_name", "")
            return PurePosixPath(_OBSTORE_PROTOCOLS[kind], bucket, store.prefix or "", path.path)
        return PurePosixPath(str(id(store)), path.path)
    # A read-only view of memory is another object, with the same dictionary.
    name = id(store._store_dict) if isinstance(store, MemoryStore) else store
    return PurePosixPath(str(name), path.path)
