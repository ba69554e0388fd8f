"""Ordinary Python that Numba would give another meaning: it runs as plain Python with a note, or is refused."""

import os
import subprocess
import sys
import textwrap

import numpy as np
import pytest

from equilibrium import Market
from scenarios import compare
from simulator import Conditions, PolicyError, compiled_policy, simulate

MARKET = Market([9, 14, 20], np.random.default_rng(1).random((400, 3)))
PREAMBLE = """
import enum, functools, math, random
from dataclasses import dataclass
import numpy as np

class Average:
    def __init__(self):
        self.mean = 0.0

@dataclass(frozen=True)
class Frozen:
    mean: float = 0.1

class Mode(enum.Enum):
    FAST = 1

class Base:
    def level(self):
        return 0.2

class Middle(Base):
    def level(self):
        return 0.4

def halve(low, high):
    return low if high - low < 1e-6 else halve((low + high) / 2, high)

SHARED, LEVEL, CELLS = Average(), 0.3, np.zeros(1)
"""


def policy(start, tick, more=""):
    """A fresh class. The line that is marked with `# here` is returned too."""
    bodies = (textwrap.indent(text.replace("; ", "\n"), "        ") for text in (start, tick))
    source = PREAMBLE + "class Mine(Middle):\n    def start(self, brief):\n{}\n    def on_tick(self, status):\n{}\n"
    source = source.format(*bodies) + textwrap.indent(more, "    ")
    exec(compile(source, "<cell>", "exec"), names := {"__name__": "__main__"})
    return names["Mine"], source[: source.find("# here")].count("\n") + 1


def bids(kind):
    return simulate(MARKET, kind, 1, conditions=Conditions(ticks=48)).trajectory.multipliers


OUTSIDE = {
    "one object twice": ("self.a = self.b = Average()", "self.a.mean += 0.01 # here; return self.b.mean", "two ways"),
    "shared by all": ("self.a = SHARED", "self.a.mean += 0.01 # here; return self.a.mean", "share a NumPy array"),
    "an enum": ("self.mode = Mode.FAST", "return 0.5 if self.mode == Mode.FAST else 0.2 # here", "keep its value"),
    "is": ("self.on = 1", "return 0.5 if self.on is True else 0.2 # here", "with =="),
    "whole numbers": ("pass", "sums = [0] * 3 # here; sums[1] += 0.4; return sum(sums)", r"\[0.0\] for"),
    "a dict": ("pass", "sums = {1: 0} # here; return sums[1] + 0.4", "lists of floats"),
    "a power": ("self.n = -1", "return 3 * 10**self.n # here", r"10.0 \*\* n"),
    "pow": ("pass", "return 3 * pow(10, -1 - status.wins % 2) # here", r"10.0 \*\* n"),
    "round": ("self.x = 0.285", "return round(self.x, 2) # here", r"round\(100"),
    "NumPy's random": ("np.random.seed(0)", "return np.random.random() # here", "brief.rng"),
    "Python's random": ("random.seed(0)", "return random.random() # here", "brief.rng"),
    "super": ("pass", "return super(Middle, self).level() # here", r"super\(\)"),
    "a hook in start": ("self.on_impression = lambda *_: 0.3 # here", "return 0.5", "define it in the class"),
    "a method in start": ("self.level = lambda: 0.3", "return self.level() # here", "define it in the class"),
    "recursion": ("pass", "return halve(0.0, 0.5)", "write a loop"),
    "try": ("pass", "try:;  return 0.3 + 0 * math.log(0.0); except Exception: # here;  return 0.2", "with 'if'"),
    "hasattr": ("self.extra = 1", "return 0.5 if hasattr(self, 'extra') else 0.2 # here", "call it in start"),
    "float32": ("self.w = np.ones(2, 'f4')", "return float(self.w[0] * 0.3) # here", "float64"),
    "overlap": ("self.r = np.full(3, 0.1)", "self.r[1:] += self.r[:-1] # here; return self.r[2] % 1", r"copy\(\)"),
    "transposed": ("self.h = np.eye(2, k=1)", "h = self.h; h += self.h.T # here; return h[1, 0] % 0.7", "view"),
    "ties": ("self.q = np.zeros(40)", "return np.argsort(self.q)[-3] / 40 # here", "mergesort"),
    "invert": ("self.on = True", "return 0.3 + ~self.on / 10 # here", "not"),
    "truth values": ("self.q = np.ones(2)", "return 0.2 * ((self.q[0] > 0) + (self.q[1] > 0)) # here", r"int\(a\)"),
    "bytes": ("self.q = np.ones(2, 'u1')", "return (self.q[0] + self.q[1]) / 9 # here", "int64"),
    "unset": ("pass", "if status.time < 99:;  level = 0.1; return level # here", "a first value"),
    "a default": (
        "pass",
        "return self.step()",
        "keep it on self",
        "def step(self, a=np.ones(1)): # here\n return a[0]",
    ),
    "a method calls itself": (
        "pass",
        "return self.half(3)",
        "write a loop",
        "def half(self, n): # here\n return self.half(n - 1) / 2 if n else 1.0",
    ),
    "cached": (
        "self.n = 0",
        "self.n += 1; return self.first # here",
        "cached_property",
        "@functools.cached_property\ndef first(self):\n    return self.n / 4",
    ),
}


@pytest.mark.parametrize("case", OUTSIDE)
def test_it_agrees_with_the_plain_class_and_says_where_and_what_to_do(case):
    start, tick, remedy, *more = OUTSIDE[case]
    kind, line = policy(start, tick, *more)
    line = PREAMBLE[: PREAMBLE.find("else halve")].count("\n") + 1 if case == "recursion" else line
    with pytest.warns(UserWarning, match=f"Mine runs as plain Python.*at line {line} of <cell>.*{remedy}"):
        compiled = bids(compiled_policy(kind))
    assert np.array_equal(compiled, bids(policy(start, tick, *more)[0]))


def test_their_harmless_neighbours_are_compiled():
    start = "self.a = self.b = Frozen(); self.mean = 0; self.none = None; self.cells = self.same = np.zeros(2)"
    start += "; self.random = brief.rng; self.shared = SHARED; self.name = 'a'; self.other = np.zeros(2)"
    tick = """self.mean += self.b.mean / 48; sums = [0.0] * 3; sums[1] += 0.99**status.wins / 10; self.cells[0] += 1e-3
self.cells += self.other; self.cells += self.cells / 100; sums[2] = np.argsort(self.other, kind='mergesort')[0]
if self.none is None and self.name == 'a':;  sums[0] = status.wins**2 / 1e6 + round(self.mean) + self.shared.mean
return sum(sums) + self.same[0] + np.sqrt(self.random.random()) / 10 + super().level() * self.a.mean"""
    assert np.allclose(bids(compiled_policy(policy(start, tick)[0])), bids(policy(start, tick)[0]), rtol=1e-12)


@pytest.mark.filterwarnings("ignore:.* as plain Python")
@pytest.mark.parametrize(
    ("start", "tick", "cause"),
    [
        ("pass", "return halve(0.0, math.inf)", "raised RecursionError"),
        ("self.a = Frozen()", "self.a.mean = 0.2; return 0.3", "raised FrozenInstanceError"),
    ],
)
def test_what_fails_in_python_fails_the_same(start, tick, cause):
    with pytest.raises(PolicyError, match=cause):
        bids(compiled_policy(policy(start, tick)[0]))


@pytest.mark.parametrize(
    ("start", "tick", "difference"),
    [
        ("self.n = 2**40", "return (self.n * self.n) % 7 / 10", "returned 0.0 where plain Python returned 0.4"),
        ("self.n = 1", "self.n *= 3; return 0.3", "left other numbers in self.n"),
        ("self.n = -1.0", "return max(0.3, self.n**0.5)", "plain Python raised TypeError"),
    ],
)
def test_the_rehearsal_refuses_what_no_rule_foresaw(start, tick, difference):
    kind = compiled_policy(policy(start, tick)[0])
    for _ in range(2):
        with pytest.raises(PolicyError, match=f"on_tick cannot be compiled, at line .* rehearsal.*{difference}"):
            bids(kind)


@pytest.mark.parametrize(
    ("change", "what"),
    [("SHARED.mean += 1", "self.shared.mean"), ("global LEVEL; LEVEL += 1", "a global"), ("CELLS[0] += 1", "a global")],
)
def test_a_change_from_outside_during_the_run_is_refused(change, what):
    reader, _ = policy("self.shared = SHARED", "return LEVEL + self.shared.mean + CELLS[0]")
    exec(f"class Writer:\n def on_tick(self, status):\n  {change}; return 0.3", names := reader.start.__globals__)
    with pytest.raises(PolicyError, match=f"other code changed {what}"):
        bids([compiled_policy(reader), names["Writer"], "sda"])


def test_runs_that_fall_back_do_not_overlap_and_the_comparison_says_so():
    kind, _ = policy("np.random.seed(0)", "return np.random.random()")
    alone = [simulate(MARKET, kind, seed).spend for seed in (1, 2, 3)]
    comparison = compare(MARKET, [compiled_policy(kind)], (1, 2, 3), workers=3)
    assert np.array_equal(alone, [run.spend for run in comparison.runs["Mine"]])
    assert sum("Mine runs as plain Python" in note for note in comparison.notes) == 1


def test_if_numba_cannot_compile_even_a_trivial_class_it_is_not_the_users_fault(monkeypatch):
    kind, _ = policy("self.n = 7", "return self.n / 23")
    monkeypatch.setattr("simulator.engine.compiling.groups._KNOWN", {})
    monkeypatch.setattr("simulator.engine.compiling.passes.build_definitions", None)
    with pytest.warns(UserWarning, match="Policies run as plain Python.*compiling fails with Numba"):
        assert np.array_equal(bids(kind), bids(compiled_policy(kind)))


def test_the_operations_pass_the_trial_that_another_numba_would_get():
    from simulator.engine.accounts import HOOK
    from simulator.engine.compiling.intrinsics import _self_test

    assert _self_test(numbers := np.arange(8.0), np.zeros(1, HOOK)) == ((15, 13), (8, 3), 11, 3)
    assert numbers.tolist() == [0, 0, 0, 7, 9, 11, 13, 15]


PROGRAM = """
import sys, warnings
import numpy as np
if sys.argv[1] == "broken":
    sys.modules["simulator.engine.compiling"] = None
from equilibrium import Market
from simulator import simulate

class Plain:
    def on_impression(self, status, value):
        return 0.3 if status.spend < status.planned else 0.1

market = Market(np.arange(5, 16), np.random.default_rng(1).integers(0, 9, (300, 11)) / 4)
for policy in (Plain, "sda"):
    with warnings.catch_warnings(record=True) as notes:
        run = simulate(market, policy, 1, auction="gsp", regret=True)
    print(run.spend.tolist(), run.envy.tolist(), run.regret.tolist(), run.offered.tolist())
    print(len(notes), *(note.message for note in notes), file=sys.stderr)
"""


@pytest.mark.slow
def test_without_numbas_internals_every_policy_gives_the_same(cache):
    """The kernels are then built from other operations, so they need a cache of their own."""

    def run(mode, **settings):
        command = [sys.executable, "-c", PROGRAM, mode]
        return subprocess.run(command, capture_output=True, text=True, check=True, env=os.environ | settings)

    broken, whole = run("broken", NUMBA_CACHE_DIR=str(cache.mkdir("plain-operations")), NUMBA_OPT="1"), run("whole")
    assert broken.stdout == whole.stdout and whole.stderr == "0\n0\n"
    assert broken.stderr.startswith("0\n1 Policies run as plain Python")
