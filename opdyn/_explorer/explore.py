"""`opdyn.explore`: the explorer in a notebook, or as a file."""

import html
import importlib.util
import os
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import xarray as xr

from opdyn._errors import InputError

MEGABYTES = 25.0
NO_BOKEH = "the explorer needs Bokeh; install opdyn's extra `explore`, or run: pip install bokeh"


@dataclass(frozen=True)
class Explorer:
    """A page of the explorer, which a notebook shows. `close` stops its server, if it has one."""

    url: str
    close: Callable[[], None] = field(default=lambda: None, repr=False)

    def _repr_html_(self) -> str:
        """Return a frame with the page in it, and a link to the page."""
        url = html.escape(self.url)
        return (
            f'<iframe src="{url}" style="width: 100%; height: 900px; border: 0"></iframe>'
            f'<a href="{url}" target="_blank">Open the explorer in a tab of its own</a>'
        )


def explore(
    runs: xr.Dataset,
    *,
    to: str | os.PathLike[str] | None = None,
    megabytes: float = MEGABYTES,
    port: int = 0,
) -> Explorer:
    """Show a sweep as a phase diagram, on which a click lists a point's runs and plays them.

    This needs the extra `explore`. The page is served on 127.0.0.1 until Python ends.

    Parameters
    ----------
    runs : xarray.Dataset
        The runs of a sweep, from `sweep` or `open_results`, or a selection of them. Rules of your
        own are run only if you gave them to that function.
    to : str or path, optional
        Serve nothing, but write the page to this HTML file, with a few runs of each point.
    megabytes : float, default 25
        The most that the file may take.
    port : int, optional
        The port to serve on, so that you can forward it by ssh. The default is any free one.

    Returns
    -------
    Explorer
        A notebook shows it. Elsewhere, open its `url` in a browser. Its `close()` stops the server.

    Examples
    --------
    >>> import opdyn
    >>> spec = {"runs": 2, "model": {"width": 20, "height": 3}, "vary": {"threshold": [0.2, 0.4]}}
    >>> runs = opdyn.sweep(spec, "explored.zarr", workers=1)
    >>> opdyn.explore(runs, to="explored.html")
    Explorer(url='explored.html')
    """
    check_bokeh()
    from opdyn._explorer.saving import save
    from opdyn._explorer.server import Server
    from opdyn._explorer.stored import StoredRuns

    stored = StoredRuns(runs)
    if to is not None:
        save(stored, file := Path(to).expanduser(), megabytes)
        return Explorer(file.as_posix())
    server = Server(lambda: stored, port)
    return Explorer(server.url, server.close)


def has_bokeh() -> bool:
    """Tell whether Bokeh is installed."""
    return importlib.util.find_spec("bokeh") is not None


def check_bokeh() -> None:
    """Raise InputError unless Bokeh is installed."""
    if not has_bokeh():
        raise InputError(NO_BOKEH)
