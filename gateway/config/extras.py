"""Optional dependencies, which are installed as extras of this package."""

from importlib.util import find_spec
from typing import NamedTuple


class Extra(NamedTuple):
    name: str  # as in pyproject.toml
    package: str  # an importable package that it brings

    def is_installed(self) -> bool:
        """Looks for the package without importing it."""
        return find_spec(self.package) is not None

    @property
    def problem(self) -> tuple[str, str]:
        """The message and the advice for a setting that needs this extra while it is not installed."""
        return f"this needs {self.package}", f"Install it: pip install 'credential-gateway[{self.name}]'"


AWS_EXTRA = Extra("aws", "botocore")
