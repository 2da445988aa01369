import inspect
import os
import re
import runpy
import subprocess
import sys
from pathlib import Path

import jupytext
import pytest

import opframe
import opframe.io
import opframe.plot
import opframe.testing
from opframe._registry import discovery
from opframe._registry.hooks import Hooks

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
PUBLIC_MODULES = [opframe, opframe.io, opframe.plot, opframe.plugins, opframe.testing]


def python_blocks(page):
    return re.findall(r"(?ms)^```python[^\n]*\n(.*?)^```", page.read_text())


@pytest.mark.parametrize("page", [*filter(python_blocks, PAGES)], ids=lambda page: page.name)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    monkeypatch.setattr(discovery, "_registry", None)
    Path("examples.py").write_text("\n".join(python_blocks(page)))
    runpy.run_path("examples.py")


@pytest.mark.parametrize("script", sorted(ROOT.glob("tutorials/*.py")), ids=lambda path: path.stem)
def test_tutorials_run_and_their_claims_hold(script, tmp_path):
    cells = jupytext.read(script).cells
    assert cells[0].cell_type == "markdown"
    assert any("assert " in cell.source for cell in cells if cell.cell_type == "code")
    command = [sys.executable, script]
    subprocess.run(command, cwd=tmp_path, env=os.environ | {"MPLBACKEND": "agg"}, check=True)


def public_names():
    for module in PUBLIC_MODULES:
        for name in set(module.__all__) - {"plugins", "__version__"}:
            yield f"{module.__name__}.{name}", getattr(module, name)


def test_the_api_page_lists_exactly_the_public_names():
    listed = re.findall(r"(?m)^::: (\S+)", (ROOT / "docs/api.md").read_text())
    assert sorted(listed) == sorted(name for name, _ in public_names())


def test_public_names_and_their_members_have_docstrings():
    missing = []
    for name, value in public_names():
        members = vars(value).items() if inspect.isclass(value) else []
        for member, attribute in [("", value), *members]:
            documented = (
                inspect.isroutine(attribute)
                or inspect.isclass(attribute)
                or isinstance(attribute, property)
            )
            if documented and not member.startswith("_") and not attribute.__doc__:
                missing.append(f"{name}.{member}")
    assert not missing


def test_every_hook_and_built_in_plugin_is_in_the_manual():
    hooks = [name for name in vars(Hooks) if name.startswith("opframe_")]
    assert [h for h in hooks if f"`{h}`" not in (ROOT / "docs/plugins.md").read_text()] == []
    manual = "".join(page.read_text() for page in PAGES)
    names = [plugin.name for plugin in opframe.plugins.available() if plugin.provider == "opframe"]
    assert [name for name in names if not re.search(f'`"?{name}"?`', manual)] == []
