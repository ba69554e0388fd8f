"""What a sweep has left to do: reuse the work that is stored, and run each cell once its markets are solved."""

import json
from collections import Counter, defaultdict, deque
from collections.abc import Iterable
from typing import Any

from scenarios.reports.results_folder import FORMAT
from scenarios.sweeps import tasks
from scenarios.sweeps.code_version import digest
from scenarios.sweeps.grid import Cell
from scenarios.sweeps.workers import Outcome, Task
from simulator.files import Scratch


class ResultCache:
    """The results of finished tasks, with a file for each key in the subfolder `name`. A damaged one is run again."""

    def __init__(self, scratch: Scratch, name: str) -> None:
        self._scratch, self._name = scratch, name

    def get(self, key: str) -> Any:
        try:
            stored = json.loads((self._scratch.folder / self._name / f"{key}.json").read_bytes())
            return stored["result"] if stored["key"] == key else None
        except (OSError, ValueError, KeyError, TypeError):
            return None

    def put(self, key: str, result: Any) -> None:
        content = json.dumps({"format": FORMAT, "key": key, "result": result}).encode()
        self._scratch.put(f"{self._name}/{key}.json", content)


class Backlog:
    """The tasks of a sweep that are still to be done, and a tally of those that are.

    `queue` holds the tasks that can start now. `ran` counts the cells run, and `finished` counts the solves by their
    function. `errors` maps the key of a failed cell to its cause.
    """

    def __init__(self, cells: Iterable[Cell], scratch: Scratch) -> None:
        self._runs, self._markets = ResultCache(scratch, "cells"), ResultCache(scratch, "markets")
        self.queue: deque[Task] = deque()
        self.finished: Counter[Any] = Counter()
        self.errors: dict[str, str] = {}
        self._tasks: dict[str, Task] = {}
        self._answers: dict[str, Any] = {}
        self._waiting: dict[str, list[list[Cell]]] = defaultdict(list)
        self._cells = {cell.key: cell for cell in cells}
        self._joint: list[list[Cell]] = []
        self._alone: dict[str, Any] = {}
        missing = [cell for cell in self._cells.values() if self._runs.get(cell.key) is None]
        self.size, self.reused, self.ran = len(self._cells), len(self._cells) - len(missing), 0
        for cell in missing:
            self._schedule([cell])

    @property
    def done(self) -> int:
        return self.reused + self.ran + len(self.errors)

    def record(self, outcome: Outcome) -> None:
        """Store a task's result and schedule the cells that waited for it, or note that they have failed."""
        key, result, error = outcome
        function, waiting = self._tasks.pop(key).function, self._waiting.pop(key, [])
        if error is not None:
            # If a joint run fails, its cells do not: each keeps the result of its own run.
            self.errors |= {own: error for own in [*map(_joint_key, waiting)] or [key] if own in self._cells}
        elif function is tasks.run_cells:
            self._runs.put(key, result)
            self.ran += key in self._cells
        else:
            self.finished[function] += 1
            self._markets.put(key, result)
            self._answers[key] = result
            for cells in waiting:
                self._schedule(cells)

    def queue_joint_runs(self) -> None:
        """Once all cells are done, queue a joint run of the cells of each setting where one found another equilibrium.

        Each is then measured against the nearest equilibrium that any of them leads to, as in a comparison.
        """
        self._alone = {key: self._runs.get(key)[0] for key in self._cells if key not in self.errors}
        settings = defaultdict(list)
        for key in self._alone:
            settings[self._cells[key].setting.key].append(self._cells[key])
        self._joint = [own for own in settings.values() if any(self._alone[cell.key]["found_other"] for cell in own)]
        for cells in self._joint:
            if self._runs.get(_joint_key(cells)) is None:
                self._schedule(cells)

    def results(self) -> dict[str, Any]:
        """The result of each cell that did not fail, by key. Call this once the joint runs are done."""
        found = dict(self._alone)
        for cells in self._joint:
            found |= zip((cell.key for cell in cells), self._runs.get(_joint_key(cells)) or ())
        return found

    def _schedule(self, cells: list[Cell]) -> None:
        """Queue cells of one setting as one task, or make them wait for the first solve that they lack."""
        setting = cells[0].setting
        solves = [Task(setting.reference_key, tasks.solve_setting, (setting,))]
        solves += [
            Task(cell.hindsight_key, tasks.solve_in_hindsight, (setting, cell.columns["seed"]))
            for cell in cells
            if cell.hindsight_key
        ]
        for solve in solves:
            if solve.key not in self._answers:
                self._answers[solve.key] = self._markets.get(solve.key)
            if self._answers[solve.key] is None:
                self._waiting[solve.key].append(cells)
                self._start(solve)
                return
        answers = {solve.key: self._answers[solve.key] for solve in solves}
        self._start(Task(_joint_key(cells), tasks.run_cells, (cells, answers)))

    def _start(self, task: Task) -> None:
        if task.key not in self._tasks:
            self._tasks[task.key] = task
            self.queue.append(task)


def _joint_key(cells: list[Cell]) -> str:
    return cells[0].key if len(cells) == 1 else digest([cell.key for cell in cells])
