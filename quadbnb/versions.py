"""The versions that a result records."""

import platform
import sys

VERSION = "0.1.0"
_LIBRARIES = ("numpy", "scipy", "numba", "cyipopt", "casadi", "scs")


def versions() -> dict[str, str]:
    """Ours, Python's, and those of the numerical libraries that have been loaded."""
    found = {"quadbnb": VERSION, "python": platform.python_version()}
    for name in _LIBRARIES:
        if version := getattr(sys.modules.get(name), "__version__", None):
            found[name] = str(version)
    if (highs := sys.modules.get("highspy")) is not None:
        parts = (getattr(highs, f"HIGHS_VERSION_{part}") for part in ("MAJOR", "MINOR", "PATCH"))
        found["highspy"] = ".".join(map(str, parts))
    return found
