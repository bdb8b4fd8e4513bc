"""Turn on JAX's 64-bit mode without paying for the import of JAX."""

import sys
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from typing import Any


class _AfterJaxImport:
    """Import hook that sets the flag as JAX finishes loading, then removes itself.

    An environment variable would do the same, but would leak into child processes.
    """

    def __init__(self) -> None:
        self._searching = False

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if name != "jax" or self._searching:
            return None
        self._searching = True
        try:
            spec = find_spec(name)
        finally:
            self._searching = False
        if spec is None or spec.loader is None:
            return spec
        loader: Any = spec.loader
        execute = loader.exec_module

        def execute_and_enable(module: Any) -> None:
            execute(module)
            if module.__name__ == "jax" and self in sys.meta_path:
                sys.meta_path.remove(self)
                enable()

        loader.exec_module = execute_and_enable
        return spec


def enable() -> None:
    """Enable 64-bit mode now if JAX is loaded, and otherwise as soon as it is."""
    if "jax" in sys.modules:
        sys.modules["jax"].config.update("jax_enable_x64", True)
    else:
        sys.meta_path.insert(0, _AfterJaxImport())
