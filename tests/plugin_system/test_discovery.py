import sys

import pytest
from oracles import low_rank_family

import opframe
from opframe import plugins

SOURCE = '''
from opframe.plugins import Plugin, hookimpl

class Leading:
    """The leading vectors."""
    def __init__(self, size, spare=2): ...
    def basis(self, view, rank):
        return view.leading(rank)[0]

@hookimpl
def opframe_constraints():
    yield Plugin("NAME", Leading)
'''


def providing(name):
    return SOURCE.replace("NAME", name)


def constraints():
    return {plugin.name: plugin for plugin in plugins.available("constraint")}


def test_packages_are_found_even_with_one_entry_point_name(install, rng):
    install("pkg-a", providing("first"))
    install("pkg-b", providing("second"))
    found = constraints()["second"]
    assert (found.provider, found.summary) == ("pkg-b", "The leading vectors.")
    assert found.options == {"size": "required", "spare": "2"}
    model = opframe.fit(low_rank_family(rng), 2, constraints=opframe.constraint("first", size=1))
    assert model.constraints == ("first", "first")


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("import no_such_module", "No module named 'no_such_module'"),
        ("raise SystemExit(3)", "SystemExit"),
        ("", "none of the hooks"),
        (
            SOURCE.replace("opframe_constraints", "opframe_constraint"),
            "did you mean opframe_constraints",
        ),
        (SOURCE.replace("@hookimpl\n", ""), "lacks the decorator"),
        (SOURCE.replace("constraints()", "constraints(extra)"), "extra"),
        (SOURCE.replace('Plugin("NAME", Leading)', "Leading"), r"in place of Plugin\(name"),
        (SOURCE.replace('Plugin("NAME", Leading)', "1 / 0"), "raised ZeroDivisionError"),
        (SOURCE + "OPFRAME_API = 99", "needs hook API version 99"),
    ],
)
def test_a_broken_plugin_warns_and_the_rest_work(install, source, message):
    install("pkg-a", source)
    install("pkg-b", providing("sound"))
    with pytest.warns(opframe.PluginWarning, match=f"(?s)pkg-a: .*{message}"):
        names = constraints()
    assert {"orthogonal", "sound"} <= set(names)
    assert "NAME" not in names
    assert [failure.provider for failure in plugins.failures()] == ["pkg-a"]
    with pytest.raises(opframe.MissingPluginError, match="errors in loading pkg-a"):
        opframe.constraint("NAME")


def test_a_name_clash_names_both_and_keeps_both(install):
    install("pkg-a", providing("orthogonal"))
    with pytest.warns(opframe.PluginWarning, match="both opframe and pkg-a"):
        found = constraints()
    assert found["orthogonal"].provider == "opframe"
    assert found["pkg-a:orthogonal"].provider == "pkg-a"


@pytest.mark.parametrize("name", ["pkg-a", "PKG_A", "point", "*"])
@pytest.mark.parametrize("by_environment", [False, True])
def test_a_disabled_plugin_is_never_imported(install, monkeypatch, name, by_environment):
    install("pkg-a", providing("unwanted"), "point")
    if by_environment:
        monkeypatch.setenv("OPFRAME_DISABLE_PLUGINS", f"other, {name}")
    else:
        plugins.disable(name)
    assert "unwanted" not in constraints()
    assert "orthogonal" in constraints()
    assert "pkg_a" not in sys.modules


def test_registering_needs_no_package(install, rng):
    class Leading:
        def basis(self, view, rank):
            return view.leading(rank)[0]

    install("pkg-a", providing("unwanted"))
    for _ in range(2):
        plugins.register("constraint", "mine", Leading)
    plugins.disable("pkg-a")
    assert "unwanted" not in constraints()
    family = low_rank_family(rng)
    expected = pytest.approx(opframe.fit(family, 3).error, rel=1e-5)
    for choice in ("mine", Leading, Leading()):
        assert opframe.fit(family, 3, constraints=choice).error == expected
    with pytest.raises(opframe.PluginError, match="both opframe and"):
        plugins.register("constraint", "support", Leading)
