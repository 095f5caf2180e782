"""The zarr store: its layout, tile writes, progress and export."""
