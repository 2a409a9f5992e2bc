"""What the system allows this process."""

from opdyn._errors import RunError

# A worker takes about four open files here: its connections, and a local one's pipe and log.
_FILES_A_WORKER, _OTHER_FILES = 4, 64


def available_cores() -> int:
    """Within the process's affinity, and a container's quota."""
    from dask.system import cpu_count

    return cpu_count()


def allow_open_files(workers: int) -> None:
    """The usual soft limit, 1,024, is too low for a few hundred workers."""
    import resource

    needed = _FILES_A_WORKER * workers + _OTHER_FILES
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    ample = 2 * needed if hard == resource.RLIM_INFINITY else min(2 * needed, hard)
    if ample < needed:
        raise RunError(
            f"{workers:,} workers need about {needed:,} open files, and this system allows "
            f"{hard:,}; use fewer workers, or have the hard limit raised (ulimit -Hn)"
        )
    if soft != resource.RLIM_INFINITY and soft < ample:
        resource.setrlimit(resource.RLIMIT_NOFILE, (ample, hard))
