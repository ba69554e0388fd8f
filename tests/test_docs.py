"""The manual's examples run, in order, in an empty folder.

A block marked `file=NAME` is saved, `pacelab` lines of an `sh` block are run, a `pycon` block is a doctest, and any
other TOML must be valid settings.
"""

import doctest
import re
import shlex
import tomllib
from pathlib import Path

import pytest

from scenarios.loading import schema

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"^```(\w+)(?: file=(\S+))?\n(.*?)^```", re.M | re.S)
# These pages tune a policy and run whole sweeps.
LONG = ("policies.md", "sweeps.md")
EXAMPLES = [
    pytest.param(page, id=page.name, marks=[pytest.mark.slow] * (page.name in LONG))
    for page in PAGES
    if re.search("```(sh|pycon)", page.read_text("utf-8"))
]


@pytest.mark.parametrize("page", EXAMPLES)
def test_the_examples_run(page, pacelab, write, folder, monkeypatch):
    monkeypatch.syspath_prepend(folder)
    names = {}
    for language, name, code in BLOCK.findall(page.read_text("utf-8")):
        if name:
            write(name, code)
        elif language == "toml":
            schema.validate(schema.ScenarioSpec, tomllib.loads(code), page.name)
        elif language == "sh":
            for line in re.findall(r"^pacelab (.*)", code, re.M):
                pacelab(*shlex.split(line, comments=True))
        elif language == "pycon":
            example = doctest.DocTestParser().get_doctest(code, names, page.name, None, 0)
            assert doctest.DocTestRunner().run(example, clear_globs=False).failed == 0
            names = example.globs


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", page.read_text("utf-8")):
        path = page.parent / (target or page.name)
        assert path.exists()
        if anchor:
            assert re.search(f"^#+ {anchor.replace('-', '[ -]')}$", path.read_text("utf-8"), re.M | re.I), anchor


def test_every_scenario_key_is_in_the_reference():
    quoted = " ".join(re.findall("`([^`]+)`", (ROOT / "docs/reference.md").read_text("utf-8")))
    keys = {key for model in schema.SpecModel.__subclasses__() for key in model.model_fields}
    assert keys <= set(re.findall(r"\w+", quoted))
