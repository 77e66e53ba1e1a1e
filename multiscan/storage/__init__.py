"""Results in Zarr stores. docs/storage.md defines the format."""

from multiscan.storage.loading import load
from multiscan.storage.saving import save

__all__ = ["load", "save"]
