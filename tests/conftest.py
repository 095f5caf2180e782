import os
import shutil
import tempfile


def pytest_configure(config):
    """Keep the tests' kernels out of the user's cache. Workers and subprocesses inherit this."""
    if "ODESWEEP_CACHE_DIR" not in os.environ:
        directory = os.environ["ODESWEEP_CACHE_DIR"] = tempfile.mkdtemp(prefix="odesweep-kernels-")
        config.add_cleanup(lambda: shutil.rmtree(directory, ignore_errors=True))
