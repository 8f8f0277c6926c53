"""Each module and public name of a release still imports under that name."""

import contextlib
import importlib
import importlib.util

from tests.released.facts import losses, pinned_files, read_facts


def importable(module, names):
    """Gives those of the names that the module has. Raises ImportError if there is no such module."""
    if module.endswith(".__main__"):  # importing it would run it
        if importlib.util.find_spec(module) is None:
            raise ImportError(module)
        return set()
    imported = importlib.import_module(module)
    return {name for name in names if hasattr(imported, name)}


def test_every_released_name_still_imports():
    assert pinned_files("python")
    for file in pinned_files("python"):
        pinned, present = read_facts(file), {}
        for module, names in pinned.items():
            with contextlib.suppress(ImportError):
                present[module] = importable(module, names)
        lost = losses(pinned, present)
        assert not lost, "\n".join([f"Since {file.parent.name}:", *lost])
