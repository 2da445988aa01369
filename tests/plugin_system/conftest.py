import sys

import pytest

from opframe._registry import discovery


@pytest.fixture
def fresh_registry(monkeypatch):
    monkeypatch.setattr(discovery, "_registry", None)
    monkeypatch.setattr(discovery, "disabled", set())


@pytest.fixture
def install(tmp_path, monkeypatch, fresh_registry):
    """Lay a distribution out as pip would, with one module behind an entry point."""
    monkeypatch.syspath_prepend(tmp_path)
    modules = []

    def install(name, source, entry_point="plugin"):
        modules.append(module := name.replace("-", "_"))
        (tmp_path / f"{module}.py").write_text(source)
        info = tmp_path / f"{module}-1.0.dist-info"
        info.mkdir()
        (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {name}\nVersion: 1.0\n")
        (info / "entry_points.txt").write_text(f"[opframe]\n{entry_point} = {module}\n")

    yield install
    for module in modules:
        sys.modules.pop(module, None)
