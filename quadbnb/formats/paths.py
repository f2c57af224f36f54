"""Finding a file that a case or a plan names, on whichever system it was written."""

import os
import unicodedata
from pathlib import Path


def local_name(folder: Path, name: str) -> str:
    """With `~` expanded, and with slashes for those of Windows."""
    return os.path.expanduser(name if os.path.exists(folder / name) else name.replace("\\", "/"))


def located(folder: Path, name: str) -> Path:
    """Also as Windows and macOS would find it: whatever its slashes, capitals and accents' form."""
    path = folder / local_name(folder, name)
    if os.path.exists(path) or not os.path.isdir(path.parent):
        return path
    alike = [file for file in path.parent.glob("*") if _folded(file.name) == _folded(path.name)]
    return alike[0] if len(alike) == 1 else path


def _folded(text: str) -> str:
    return unicodedata.normalize("NFC", text).casefold()
