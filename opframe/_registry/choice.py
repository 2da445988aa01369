"""From a name, a class or an object to a plugin that is ready to call."""

import inspect
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from opframe import _checks
from opframe._errors import MissingPluginError, PluginError
from opframe._registry.discovery import PluginInfo, registry
from opframe._registry.hooks import KINDS


@dataclass(frozen=True)
class Choice:
    """A plugin with its options."""

    plugin: PluginInfo
    options: Mapping[str, Any] = field(repr=False)


@dataclass(frozen=True)
class Resolved:
    """A plugin's object, with the names under which errors report it."""

    instance: Any
    kind: str
    name: str
    provider: str

    @property
    def label(self) -> str:
        return f"{self.kind.replace('_', ' ')} {self.name!r} (from {self.provider})"

    def broke(self, how: str) -> PluginError:
        return PluginError(f"{self.label} {how}")

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Name the plugin in any exception that leaves the block."""
        try:
            yield
        except Exception as error:
            error.add_note(f"raised in {self.label}")
            raise


def find(kind: str, name: str) -> PluginInfo:
    """The plugin of this kind and name."""
    known = registry()
    if (_checks.one_of("kind", kind, KINDS), name) in known.plugins:
        return known.plugins[kind, name]
    choices = ", ".join(sorted(repr(own) for own_kind, own in known.plugins if own_kind == kind))
    failed = ", ".join(sorted({failure.provider for failure in known.failures}))
    raise MissingPluginError(
        f"unknown {kind.replace('_', ' ')} {name!r}; the choices are {choices}"
        + (f" (there were errors in loading {failed}: see `opframe plugins`)" if failed else "")
    )


def choose(kind: str, name: str, /, **options: Any) -> Choice:
    """Name a plugin of any kind together with its options, wherever a plain name is accepted."""
    plugin = find(kind, name)
    builder, leading = plugin.factory, []
    if kind == "representation":
        builder, leading = getattr(builder, "for_family", builder), [()]
    try:
        inspect.signature(builder).bind(*leading, **options)
    except TypeError as error:
        listed = ", ".join(plugin.options) or "none"
        raise TypeError(f"{kind} {name!r}: {error}; its options are: {listed}") from None
    except ValueError:  # Compiled callables may have no signature.
        pass
    return Choice(plugin, options)


def constraint(name: str, /, **options: Any) -> Choice:
    """Name a constraint together with its options, for ``fit(constraints=...)``."""
    return choose("constraint", name, **options)


def resolve(kind: str, wanted: Any, family: Any = None) -> Resolved:
    """Build the plugin that ``wanted`` stands for; a representation is built for ``family``."""
    if isinstance(wanted, str):
        wanted = choose(kind, wanted)
    elif isinstance(wanted, type):
        wanted = Choice(_describe(kind, wanted), {})
    if isinstance(wanted, Choice):
        plugin = wanted.plugin
        if plugin.kind != kind:
            raise TypeError(f"{plugin.name!r} is a {plugin.kind}, and a {kind} is needed here")
        factory: Any = plugin.factory
        if kind != "representation":
            instance = factory(**wanted.options)
        elif hasattr(factory, "for_family"):
            instance = factory.for_family(family, **wanted.options)
        else:
            raise PluginError(f"representation {plugin.name!r} lacks the class method for_family")
    else:
        plugin, instance = _describe(kind, type(wanted)), wanted
    resolved = Resolved(instance, kind, plugin.name, plugin.provider)
    for method in KINDS[kind].methods:
        if not callable(getattr(instance, method, None)):
            raise resolved.broke(f"has no method {method}; give a {kind} or the name of one")
    return resolved


def _describe(kind: str, factory: type) -> PluginInfo:
    for plugin in registry().plugins.values():
        if plugin.kind == kind and plugin.factory is factory:
            return plugin
    return PluginInfo(kind, factory.__name__, factory.__module__, factory)
