"""What the page works on: a scenario, its equilibria under the controls' settings, and a run in the background."""

import json
import threading
import uuid
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any, TypedDict

import numpy as np

from equilibrium import Equilibrium, InputError, SolveError
from scenarios import Comparison, Scenario, change_scenario, compare, example_market
from simulator import solve_reference

# How many equilibria and finished runs are kept: enough to undo a few moves instantly, without filling the memory.
_REMEMBERED = 8


class Controls(TypedDict):
    """The state of a page. `budgets` holds those that were moved, by the advertiser's number."""

    format: str
    reserve: float
    budgets: dict[str, float]


class Session:
    """A scenario with its `original` equilibrium, which the browser's tabs share, and the `jobs` of each."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario, self.jobs = scenario, dict[str | None, Job]()
        self._solve = lru_cache(_REMEMBERED)(self._solve_changes)
        self._solving = threading.Lock()
        self.original = self._solve("{}")

    @property
    def start(self) -> Controls:
        return Controls(format=self.scenario.auction.format, reserve=self.scenario.market.reserve, budgets={})

    def keep(self, tab: str, job: "Job") -> None:
        """Keep a tab's new job in place of its last, and forget all but the latest few jobs that have ended."""
        ended = [other for other, own in list(self.jobs.items()) if not own.running]
        for other in (tab, *ended[:-_REMEMBERED]):
            self.jobs.pop(other, None)
        self.jobs[tab] = job

    def changed(self, controls: Controls) -> Scenario:
        """The scenario as the controls have it."""
        return self._change(self._key(controls))

    def solve(self, controls: Controls) -> Equilibrium:
        with self._solving:
            return self._solve(self._key(controls))

    def _solve_changes(self, key: str) -> Equilibrium:
        return self._change(key).solve()

    def _change(self, key: str) -> Scenario:
        return change_scenario(self.scenario, changes) if (changes := json.loads(key)) else self.scenario

    def _key(self, controls: Controls) -> str:
        """What the controls have changed, by the scenario's key paths, as JSON so that it can be a cache's key."""
        start, market = dict(self.start), self.scenario.market
        changes: dict[str, Any] = {f"auction.{k}": v for k, v in controls.items() if k != "budgets" and v != start[k]}
        for number, budget in controls["budgets"].items():
            name, was = market.names[int(number)], market.budgets[int(number)]
            by_period = self.scenario.conditions.campaign(name).budgets
            if by_period and was and budget:
                changes[f"advertisers.{name}.budgets"] = (np.array(by_period) * budget / was / self._scale).tolist()
            else:
                changes[f"advertisers.{name}.budget"] = budget / self._scale
        return json.dumps(changes, sort_keys=True)

    @cached_property
    def _scale(self) -> float:
        """What a budget of 1 in the scenario's file becomes in the market, which may have another horizon."""
        name = self.scenario.market.names[0]
        return float(change_scenario(self.scenario, {f"advertisers.{name}.budget": 1}).market.budgets[0]) or 1.0


def warm_up() -> None:
    """Load the solver for other auctions in the background, so that the first change of format is as quick as any."""
    threading.Thread(target=lambda: solve_reference(example_market(), "second-price"), daemon=True).start()


class _Stopped(Exception):
    pass


@dataclass(eq=False)
class Job:
    """A comparison of policies in a thread of its own. `stage` says what it is doing, or why it ended early."""

    controls: Controls | None = None
    stage: str = ""
    share: float = 0.0
    running: bool = False
    comparison: Comparison | None = None
    stop: threading.Event = field(default_factory=threading.Event)
    name: str = field(default_factory=lambda: uuid.uuid4().hex)

    @classmethod
    def begin(cls, session: Session, controls: Controls, policies: dict[str, Any]) -> "Job":
        job = cls(controls, "Starting. The first run may have to compile.", running=True)
        threading.Thread(target=job._run, args=(session, controls, policies), daemon=True).start()
        return job

    def _run(self, session: Session, controls: Controls, policies: dict[str, Any]) -> None:
        try:
            scenario = session.changed(controls)
            self.comparison = compare(scenario, policies, scenario.seeds[:1], hindsight=False, progress=self._report)
            self.stage, self.share = " ".join(["Finished.", *self.comparison.notes]), 1.0
        except _Stopped:
            self.stage = "Stopped."
        except (InputError, SolveError, MemoryError) as error:
            self.stage = f"Error: {str(error) or 'there is not enough memory'}"
        except Exception:
            self.stage = "Error: the run failed; the terminal has the cause."
            raise
        finally:
            self.running = False

    def _report(self, stage: str, share: float) -> None:
        if self.stop.is_set():
            raise _Stopped
        self.stage, self.share = stage, share
