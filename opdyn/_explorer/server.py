"""The explorer's web server, for one user on the same machine or behind a forwarded ssh port.

It listens only on 127.0.0.1, and answers only requests that have its token and come from its own
page. The page names no host or port, so any local port can be forwarded to it.
"""

import contextlib
import logging
import secrets
import threading
from collections.abc import Callable
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

from opdyn._errors import InputError, RunError
from opdyn._explorer import page
from opdyn._explorer.live import LiveModel
from opdyn._explorer.messages import Channel
from opdyn._explorer.stored import StoredRuns

_log = logging.getLogger(__name__)
_HOST = "127.0.0.1"
_LOCAL_NAMES = (_HOST, "localhost", "[::1]")


class Server(ThreadingHTTPServer):
    """Serves the page of what `open_subject` returns, from a thread, until it is closed.

    Each load of the page calls that again, and so shows what a sweep has added since.
    """

    def __init__(self, open_subject: Callable[[], StoredRuns | LiveModel], port: int = 0) -> None:
        try:
            super().__init__((_HOST, port), _Handler)
        except (OSError, OverflowError) as error:
            raise InputError(f"port: cannot use {port} ({error}); choose another") from None
        self._open_subject = open_subject
        self._subject: StoredRuns | LiveModel | None = None
        self._one_at_a_time = threading.Lock()
        self.token = secrets.token_urlsafe(24)
        self.url = f"http://{_HOST}:{self.server_port}/?token={self.token}"
        threading.Thread(target=self.serve_forever, args=(0.1,), daemon=True).start()

    def close(self) -> None:
        """Stop serving, and free the port."""
        self.shutdown()
        self.server_close()

    def html(self) -> str:
        """Open the runs and return their page, or a page that says why they cannot be shown."""
        with self._one_at_a_time:
            try:
                self._subject = self._open_subject()
                return page.html(self._subject)
            except Exception as error:
                return page.problem_html(_in_words(error))

    def answer(self, path: str, channel: Channel) -> None:
        """Send the messages that the page asks for by `path`, and report any error on the page."""
        with self._one_at_a_time:
            try:
                self._subject = self._subject or self._open_subject()
                self._subject.answer(path, channel)
            except ConnectionError:
                raise
            except Exception as error:
                channel.report(_in_words(error))


def _in_words(error: Exception) -> str:
    """Return an error's text for the page. One that users are not meant to see is logged too."""
    if isinstance(error, InputError | RunError | OSError):
        return str(error)
    _log.error("the explorer has met an unexpected error", exc_info=error)
    return f"{type(error).__name__}: {error}"


class _Handler(BaseHTTPRequestHandler):
    """Answers one request: for the page, or with the parameter `show` for its messages."""

    server: Server

    def do_GET(self) -> None:
        """Check a request, and answer it."""
        query = dict(parse_qsl(urlsplit(self.path).query))
        has_token = secrets.compare_digest(
            query.get("token", "").encode(), self.server.token.encode()
        )
        # The page hangs up when the user chooses another run, and that ends this one.
        with contextlib.suppress(ConnectionError):
            if not (has_token and self._is_from_own_page()):
                advice = "Open the whole address that opdyn printed, with its token"
                self.send_error(HTTPStatus.FORBIDDEN, explain=advice)
            elif "show" in query:
                self._begin("application/x-ndjson")
                self.server.answer(query["show"], Channel(self.wfile.write))
            else:
                self._begin("text/html")
                self.wfile.write(self.server.html().encode())

    def log_message(self, format: str, *args: object) -> None:
        """Log nothing, since every address holds the token."""

    def _is_from_own_page(self) -> bool:
        """Tell whether a request names this machine as its host, and no other site as its origin.

        A foreign name that merely resolves to 127.0.0.1 is refused too.
        """
        host = self.headers.get("Host", "")
        is_local = host in _LOCAL_NAMES or host.rpartition(":")[0] in _LOCAL_NAMES
        return is_local and self.headers.get("Origin") in (None, f"http://{host}")

    def _begin(self, content_type: str) -> None:
        """Send the headers of a successful answer, whose end is that of the connection."""
        self.send_response(HTTPStatus.OK)
        self.send_header("Content-Type", f"{content_type}; charset=utf-8")
        self.send_header("Cache-Control", "no-store")
        self.send_header("Referrer-Policy", "no-referrer")
        self.send_header("X-Content-Type-Options", "nosniff")
        self.end_headers()
