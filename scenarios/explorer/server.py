"""Serve the page on the loopback address, and refuse requests that come from any other site."""

import logging
import socket

from dash import Dash
from flask import Response, abort, request
from werkzeug.serving import BaseWSGIServer, make_server

from equilibrium import InputError

ADDRESS = "127.0.0.1"


def open_server(app: Dash, port: int) -> BaseWSGIServer:
    """A server that listens on `port`, or on any free one if that is 0. Call its `serve_forever`."""
    guard(app)
    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    try:
        # Werkzeug would end the process if it could not bind a socket itself.
        with socket.create_server((ADDRESS, port)) as listener:
            return make_server(ADDRESS, listener.getsockname()[1], app.server, threaded=True, fd=listener.fileno())
    except OSError as error:
        cause = str(error.strerror).partition(" (")[0].lower()
        raise InputError(f"--port {port}: {cause}; choose another, or 0 for any that is free") from None


def guard(app: Dash) -> None:
    """Refuse other sites, which could come in through the user's browser, and let the page load nothing from them."""
    # Plotly and Dash set styles inline, and a heat map is a data URL.
    policy = (
        f"default-src 'self'; script-src 'self' {' '.join(app.csp_hashes())}; style-src 'self' 'unsafe-inline'; "
        "img-src 'self' data: blob:; frame-ancestors 'none'; form-action 'none'"
    )

    @app.server.before_request
    def refuse_strangers() -> None:
        own = f"http://{request.host}"
        if request.host.partition(":")[0] not in (ADDRESS, "localhost") or request.headers.get("Origin", own) != own:
            abort(403)

    @app.server.after_request
    def confine(response: Response) -> Response:
        response.headers.update({"Content-Security-Policy": policy, "X-Content-Type-Options": "nosniff"})
        return response
