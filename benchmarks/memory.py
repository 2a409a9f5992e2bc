"""A process's peak memory."""

import re
from pathlib import Path


def peak_bytes() -> int:
    """Not `ru_maxrss`, which starts at the peak of the process that started this one."""
    (kilobytes,) = re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())
    return 1024 * int(kilobytes)
