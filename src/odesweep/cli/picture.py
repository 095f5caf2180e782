"""The PNG that `odesweep run` leaves beside a store."""

import tempfile
from pathlib import Path


def save_beside(location: str) -> str:
    """Draw the store's default figure, and return where it went."""
    from ..diagrams.plotting import save_plot
    from ..storage.files import locate
    from ..sweeps.results.datasets import open_result

    name = location.removesuffix(".zarr") + ".png"
    if "://" not in location:
        save_plot(open_result(location), name)
        return name
    folder, _, key = name.rpartition("/")
    if folder.endswith("/"):  # the store is a whole bucket, which has nothing beside it
        raise OSError(f"there is no room beside {location}")
    with tempfile.TemporaryDirectory() as scratch:
        save_plot(open_result(location), Path(scratch, key))
        locate(folder).write(key, Path(scratch, key).read_bytes())
    return name
