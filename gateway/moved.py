"""Keeps every released import working after a module has moved or a name has changed.

This is the only place that knows the old names. The project's own code uses the new ones.
"""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder
from types import ModuleType

# From the old module to the module that it is today.
MODULES = {
    "gateway.cli.privacy": "gateway.privacy",
    "gateway.policy.cases": "gateway.policy_tools.cases",
    "gateway.policy.replay": "gateway.policy_tools.replay",
    "gateway.policy.samples": "gateway.policy_tools.samples",
}

# By today's module: each name that it has lost, and where that is today, as "name" or "module:name".
NAMES = {
    "gateway.proxy.relay": {"MAX_WITHHELD": "gateway.proxy.withheld:MAX_WITHHELD"},
    "gateway.proxy.scrub": {
        "MAX_CACHED_NEEDLES": "gateway.proxy.needles:MAX_CACHED_NEEDLES",
        "MAX_RELEASED_PREFIX": "gateway.proxy.holdback:MAX_SHORT_RUN",
    },
    "gateway.policy_tools.cases": {"CASES_FOLDER": "gateway.policy.loading:CASES_FOLDER"},
    "gateway.audit.drafts": {
        name: f"gateway.audit.events.catalogue:{name}"
        for name in ("CATEGORIES", "CRITICAL", "FAILURES", "WARNINGS")
    },
    "gateway.audit.verify_file": {"MAX_LINE": "gateway.audit.file_lines:MAX_LINE"},
    "gateway.proxy.websocket": {"wants_websocket": "gateway.proxy.describe:wants_websocket"},
}


class _AliasLoader:
    """Makes an old module name stand for the very same module object as the new one."""

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(MODULES[module.__name__])


def _serve_old_names(module: ModuleType) -> None:
    old_names = NAMES[module.__name__]

    def look_up(name: str) -> object:
        if name not in old_names:
            raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")
        place, _, new_name = old_names[name].rpartition(":")
        return getattr(import_module(place or module.__name__), new_name)

    vars(module)["__getattr__"] = look_up


class _MovedFinder:
    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if name in MODULES:
            return ModuleSpec(name, _AliasLoader())  # type: ignore[arg-type]
        spec = PathFinder.find_spec(name, path) if name in NAMES else None
        if spec and spec.loader:
            execute = spec.loader.exec_module

            def exec_module(module: ModuleType) -> None:
                execute(module)
                _serve_old_names(module)

            spec.loader.exec_module = exec_module  # type: ignore[method-assign]
        return spec


def install() -> None:
    sys.meta_path.insert(0, _MovedFinder())
