import importlib
import shutil
import threading
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import pytest

from equilibrium import InputError
from scenarios import compare, load_scenario, run_sweep
from scenarios.sweeps.packed_policy import PackedPolicy

FILES = {
    "mine.py": """
from parts.base import Base

STEP = 1.01

def clip(multiplier):
    from parts import limits
    return min(multiplier, limits.MOST)

class Rising(Base):
    def on_tick(self, status):
        return clip(status.multiplier * STEP)

class Falling(Base):
    def on_tick(self, status):
        return status.multiplier * 0.99

class Flat:
    def start(self, brief):
        return 0.3

if __name__ == "__main__":
    print(Rising, Falling, Flat, "demo")
""",
    "parts/base.py": "from .limits import FIRST\n\nclass Base:\n    def start(self, brief):\n        return FIRST\n",
    "parts/limits.py": "FIRST = 0.2\nMOST = 0.7\n",
}


@pytest.fixture
def mine(write, own_modules):
    for name, text in FILES.items():
        write(name, text)
    importlib.invalidate_caches()
    return importlib.import_module("mine")


@pytest.mark.parametrize(
    ("file", "old", "new", "stale"),
    [
        ("mine.py", "0.99", "0.98", {"Falling"}),
        ("mine.py", "1.01", "1.02", {"Rising"}),
        ("mine.py", "min(", "max(", {"Rising"}),
        ("mine.py", "0.3", "0.3  # a remark", {"Flat"}),
        ("mine.py", '"demo"', '"show"', set()),
        ("mine.py", "class Flat", "class Added:\n    pass\n\nclass Flat", set()),
        ("mine.py", "STEP =", "import math\nSTEP =", {"Rising", "Falling", "Flat"}),
        ("parts/base.py", "return FIRST", "return FIRST / 2", {"Rising", "Falling"}),
        ("parts/limits.py", "0.2", "0.1", {"Rising", "Falling"}),
        ("parts/limits.py", "0.7", "0.8", {"Rising"}),
    ],
)
def test_a_change_of_source_makes_stale_the_policies_that_use_it(file, old, new, stale, mine, write):
    def keys():
        return {name: PackedPolicy.of(name, getattr(mine, name)).key for name in ("Rising", "Falling", "Flat")}

    before = keys()
    write(file, FILES[file].replace(old, new))
    assert {name for name, key in keys().items() if key != before[name]} == stale


def test_a_worker_needs_no_copy_of_a_module_that_is_imported_only_in_a_function(mine, write, here):
    write("parts/base.py", "class Base:\n    pass\n")
    packed = PackedPolicy.of("Rising", mine.Rising)
    Path("mine.py").unlink(), shutil.rmtree("parts")
    assert packed.unpack()().on_tick(SimpleNamespace(multiplier=1)) == 0.7


def test_unpacking_in_the_same_process_leaves_the_key_as_it_was(mine, here):
    packed = PackedPolicy.of("Rising", mine.Rising)
    assert PackedPolicy.of("Rising", packed.unpack()).key == packed.key


def shaded(shade):
    class Shaded:
        def __init__(self, by=1.0):
            super().__init__()
            self.by = by

        def start(self, brief):
            return shade * self.by

    return Shaded


def test_a_policy_without_a_module_is_known_by_its_code_and_its_numbers():
    policies = shaded(0.5), shaded(0.5), shaded(0.25), shaded(0.5)(), shaded(0.5)(by=2.0)
    keys = [PackedPolicy.of("", policy).key for policy in policies]
    assert keys[0] == keys[1] and len(set(keys)) == 4
    with pytest.raises(InputError, match="policy locked: cannot be sent"):
        PackedPolicy.of("locked", shaded(0.5)(threading.Lock()))


def test_given_policies_replace_the_swept_ones(mine, write, pacelab, no_page, request):
    write("log.csv", "a,b\n1,2\n2,1\n")
    write("s.toml", 'log = "log.csv"\nhorizon = 500\nticks = 20\n[sweep]\nseed = [1]\npolicy = ["sda", "pid"]')
    policies = {"Rising": mine.Rising, "Flat": mine.Flat, "pid": "pid", "half": shaded(0.5)()}
    scenario = load_scenario("s.toml")
    single = compare(scenario.market, policies, conditions=scenario.conditions).advertisers
    pd.testing.assert_frame_equal(run_sweep("s.toml", "out", workers=1, policies=policies).results, single)
    request.getfixturevalue("here")
    write("mine.py", FILES["mine.py"].replace("0.3", "0.4"))
    flags = [word for name in ("mine:Rising", "mine:Flat", "pid") for word in ("--policy", name)]
    assert "1 cell(s) run, 2 reused" in pacelab("sweep", "s.toml", "--out", "out", "--workers", 1, *flags).stdout
    assert set(pd.read_csv(Path("out/results.csv")).query("policy == 'Flat'")["multiplier"]) == {0.4}
