"""Makes a Python process run the instrumented copy of each module that has one.

`run.py` copies this file into its scratch folder. Python imports it at start from there, in every process
that has the folder on its PYTHONPATH. It imports next to nothing, because the tests start so many processes.
"""

import builtins
import marshal
import mmap
import os
from importlib.machinery import SourceFileLoader


def _install(folder):
    with open(f"{folder}/flags", "r+b") as file:  # noqa: PTH123 (pathlib is slow to import)
        builtins.__line_flags__ = mmap.mmap(file.fileno(), 0)
    get_plain_code = SourceFileLoader.get_code

    def get_code(loader, name):
        if name.partition(".")[0] == "gateway":
            try:
                with open(f"{folder}/code{os.path.realpath(loader.path)}", "rb") as file:  # noqa: PTH123
                    return marshal.loads(file.read())
            except FileNotFoundError:
                pass  # another copy of the package, such as a release that a test has unpacked
        return get_plain_code(loader, name)

    SourceFileLoader.get_code = get_code


_install(__file__.rpartition("/")[0])
