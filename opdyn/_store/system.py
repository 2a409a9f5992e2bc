"""The systems on which a sweep can run."""

import sys

from opdyn._errors import InputError


def check_system() -> None:
    """A writer replaces files that readers hold open, which Windows forbids."""
    if sys.platform == "win32":
        raise InputError(
            "sweeps cannot run on Windows itself; install opdyn inside WSL (wsl --install), "
            "and keep your files in its own file system"
        )
