"""The CPU that numba compiles for, found without the cost of importing numba."""

import os
import platform
from dataclasses import dataclass
from functools import cache


@dataclass(frozen=True)
class Target:
    name: str
    features: frozenset[str]
    is_x86: bool
    flags: str  # the features as LLVM lists them, with those that are off

    @property
    def has_avx512(self) -> bool:
        return "avx512f" in self.features

    @property
    def register_lanes(self) -> int:
        """How many doubles one vector register holds."""
        if self.has_avx512:
            return 8
        return 4 if "avx" in self.features or self.is_x86 else 2


@cache
def target() -> Target:
    """Follow NUMBA_CPU_NAME, NUMBA_CPU_FEATURES and NUMBA_ENABLE_AVX as numba does."""
    import llvmlite.binding as llvm

    name = os.environ.get("NUMBA_CPU_NAME")
    listed = os.environ.get("NUMBA_CPU_FEATURES")
    if listed is None and (name or "").lower() == "generic":
        listed = ""
    if listed is None:
        try:
            listed = llvm.get_host_cpu_features().flatten()
        except RuntimeError:
            listed = ""
        if os.environ.get("NUMBA_ENABLE_AVX") == "0":
            listed = listed.replace("+avx", "-avx")
    features = frozenset(item[1:] for item in listed.split(",") if item.startswith("+"))
    is_x86 = platform.machine().lower() in ("x86_64", "amd64")
    return Target(llvm.get_host_cpu_name() if name is None else name, features, is_x86, listed)
