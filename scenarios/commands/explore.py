"""`pacelab explore`: open a live page on a scenario."""

import importlib.util
import threading
import webbrowser
from contextlib import suppress
from typing import Annotated

import typer

from scenarios.commands.flags import Budgets, Reading, ScenarioFile, reads_tables
from scenarios.reports import terminal

_NEEDS = ("dash", "tomli_w")


@reads_tables
def explore(
    reading: Reading,
    scenario: ScenarioFile = None,
    port: Annotated[int, typer.Option(help="The port on 127.0.0.1; 0 takes a free one.", min=0, max=65_535)] = 0,
    no_browser: Annotated[bool, typer.Option("--no-browser", help="Only print the page's address.")] = False,
    budgets: Budgets = None,
) -> None:
    """Move budgets, the reserve and the auction on a live page."""
    with terminal.plain_errors():
        from equilibrium import InputError

        if not all(map(importlib.util.find_spec, _NEEDS)):
            raise InputError('the live page needs the extra "explore"; in pacelab\'s folder: pip install ".[explore]"')
        from scenarios.explorer.app import create_app
        from scenarios.explorer.server import ADDRESS, open_server
        from scenarios.explorer.session import Session, warm_up
        from scenarios.loading.scenario import load_scenario

        with terminal.progress(quiet=True) as progress:
            progress("Reading the market", 0.0)
            loaded = load_scenario(scenario, budgets, **reading())
            progress("Solving the equilibrium", 0.5)
            session = Session(loaded)
        terminal.show_notes(loaded.notes)
        with open_server(create_app(session), port) as server, suppress(KeyboardInterrupt):
            address = f"http://{ADDRESS}:{server.port}/"
            terminal.say(f"The page is at {address}\nPress Ctrl-C to stop.")
            if not no_browser:
                # A browser in the terminal returns only when it is closed, and needs the server meanwhile.
                threading.Thread(target=webbrowser.open, args=(address,), daemon=True).start()
            warm_up()
            server.serve_forever()
        for job in list(session.jobs.values()):
            job.stop.set()
