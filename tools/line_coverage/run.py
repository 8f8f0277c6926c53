"""Runs a command, and reports which lines of `gateway/` it and its subprocesses ran.

Usage, from the project's root: python tools/line_coverage/run.py COMMAND...

Each module is compiled once, with an assignment before each statement that sets one byte of a file. Every
process maps that file into its memory. So a process has nothing to save at its end, and one that is killed
loses nothing. coverage.py's own tracer would slow the tests too much on Python 3.11, and lose the data of
each killed gateway and worker. coverage.py decides which lines count, and can read the result, `.coverage`.

A process that a test starts is measured if its environment comes from `clean_environment()` in
`tests/support/gateway.py`. Branches and the console's JavaScript are not measured, and no figure fails the
run.
"""

import ast
import marshal
import os
import shutil
import subprocess
import sys
import tempfile
from collections import Counter, defaultdict
from pathlib import Path

from coverage import Coverage

PACKAGE = Path("gateway").resolve()
Line = tuple[Path, int]


class Instrumenter(ast.NodeTransformer):
    """Puts `__line_flags__[n] = 1` before each statement, and makes `lines[n]` that statement's line."""

    def __init__(self, source: Path, lines: list[Line]) -> None:
        self._source, self._lines = source, lines

    def visit(self, node: ast.AST) -> ast.AST | list[ast.AST]:
        match node:
            case ast.expr() | ast.Expr(ast.Constant(str())):  # a docstring must stay first
                return node
            case ast.ImportFrom("__future__"):  # no other statement may come before it
                return [node, self._flag(node)]
        self.generic_visit(node)
        if isinstance(node, ast.ExceptHandler):
            node.body.insert(0, self._flag(node))
        elif isinstance(node, ast.match_case):
            node.body.insert(0, self._flag(node.pattern))
        elif isinstance(node, ast.stmt):
            return [*map(self._flag, [*getattr(node, "decorator_list", ()), node]), node]
        return node

    def _flag(self, node: ast.stmt | ast.expr | ast.pattern | ast.ExceptHandler) -> ast.stmt:
        place = {"lineno": node.lineno, "col_offset": node.col_offset}
        flags = ast.Name("__line_flags__", ast.Load(), **place)
        flag = ast.Subscript(flags, ast.Constant(len(self._lines), **place), ast.Store(), **place)
        self._lines.append((self._source, node.lineno))
        return ast.Assign([flag], ast.Constant(1, **place), **place)


def instrument(sources: list[Path], folder: Path) -> list[Line]:
    """Writes into `folder` all that `sitecustomize.py` reads. Gives the line that each flag stands for."""
    lines: list[Line] = []
    for source in sources:
        tree = ast.parse(source.read_bytes(), source)
        Instrumenter(source, lines).visit(tree)
        compiled = Path(f"{folder}/code{source}")
        compiled.parent.mkdir(parents=True, exist_ok=True)
        compiled.write_bytes(marshal.dumps(compile(tree, source, "exec", dont_inherit=True)))
    (folder / "flags").write_bytes(bytes(len(lines)))
    shutil.copy(Path(__file__).with_name("sitecustomize.py"), folder)
    return lines


def save(lines: list[Line], flags: bytes) -> Coverage:
    """Replaces `.coverage` with the lines whose flags are set."""
    lines_run = defaultdict(list)
    for (source, number), flag in zip(lines, flags, strict=True):
        lines_run[str(source)] += [number] if flag else []
    coverage = Coverage()
    coverage.erase()
    coverage.get_data().add_lines(lines_run)
    coverage.save()
    return coverage


def print_table(coverage: Coverage, sources: list[Path]) -> None:
    counted: Counter[str] = Counter()
    missed: Counter[str] = Counter()
    for source in sources:
        _, statements, _, missing, _ = coverage.analysis2(str(source))
        package = Path("gateway", *source.parent.relative_to(PACKAGE).parts[:1])
        counted[str(package)] += len(statements)
        missed[str(package)] += len(missing)
    rows = [(name, counted[name], missed[name]) for name in sorted(+counted)]
    print(f"\n{'Line coverage':<24}{'Lines':>7}{'Missed':>8}{'Covered':>9}")
    for name, count, misses in [*rows, ("Total", counted.total(), missed.total())]:
        print(f"{name:<24}{count:>7}{misses:>8}{1 - misses / count:>9.1%}")


def main(command: list[str]) -> int:
    """Gives the command's exit code."""
    sources = sorted(PACKAGE.rglob("*.py"))
    with tempfile.TemporaryDirectory(prefix="line-coverage-") as folder:
        lines = instrument(sources, Path(folder))
        # tests/support/gateway.py reads LINE_COVERAGE_FOLDER, to keep the folder in a clean environment.
        search_path = os.pathsep.join(filter(None, [folder, os.environ.get("PYTHONPATH")]))
        env = {**os.environ, "PYTHONPATH": search_path, "LINE_COVERAGE_FOLDER": folder}
        exit_code = subprocess.run(command, env=env).returncode
        flags = Path(folder, "flags").read_bytes()
    print_table(save(lines, flags), sources)
    return exit_code


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]) if sys.argv[1:] else __doc__)
