"""python -m benchmarks.mutation [TESTS ...]

Switches off each guard of `sparsyn.check` in turn, and lists those that no test misses.

A guard is one condition under which the check refuses: a clause of an `if` that returns a fault or
nothing, or a clause of what a predicate returns. So is each place where exact arithmetic allows for
a conversion's error. One run of the tests notes where each guard refuses. Only those tests can
notice that it is off, so only they are run again, in a forked process.
"""

import ast
import os
import signal
import sys
import time
from collections import defaultdict
from importlib.machinery import PathFinder, SourceFileLoader
from pathlib import Path

import pytest
from _pytest.runner import runtestprotocol

TESTS = ("tests/check", "tests/analysis/test_feedthrough.py")
# These choose between two ways to the same verdict, or only name things.
NO_GUARDS = {"has_wide_rows", "is_better_dense", "reduced", "_exponents", "_product_error"}
# These are true of what must be refused.
FAULTS = {"has_feedthrough", "_noisy", "any"}
_MOST_SECONDS = 60


class Guards:
    def __init__(self):
        self.names, self.refused_in, self.test, self.off = [], defaultdict(set), None, None

    def __call__(self, number, value, passing):
        if bool(value) != passing:
            self.refused_in[number].add(self.test)
        return passing if number == self.off else value

    def find_spec(self, name, path, target=None):
        if name.startswith("sparsyn.check."):
            spec = PathFinder.find_spec(name, path)
            spec.loader = _Loader(name, spec.origin)
            return spec


GUARDS = Guards()


class _Loader(SourceFileLoader):
    def exec_module(self, module):
        text = Path(self.path).read_text()
        tree = _Switches(Path(self.path).name, text).visit(ast.parse(text))
        module._guard = GUARDS
        exec(compile(ast.fix_missing_locations(tree), self.path, "exec"), vars(module))


class _Switches(ast.NodeTransformer):
    def __init__(self, file, text):
        self.file, self.text, self.function = file, text, None

    def visit_FunctionDef(self, node):
        if node.name not in NO_GUARDS:
            outer, self.function = self.function, node
            self.generic_visit(node)
            self.function = outer
        return node

    def visit_If(self, node):
        self.generic_visit(node)
        if self.function and self._refuses(node.body[0]):
            node.test = self._switched(node.test, False)
        elif self.function and _is(getattr(node.body[0], "value", None), True):
            node.test = self._switched(node.test, True)
        return node

    def visit_Return(self, node):
        self.generic_visit(node)
        value, returns = node.value, ast.unparse(self.function.returns)
        if (
            isinstance(value, ast.IfExp) and (_is(value.orelse, None) or _is(value.orelse, 0.0))
        ) or (isinstance(value, ast.IfExp) and _is(value.body, None)):
            value.test = self._switched(value.test, True)
        elif returns == "bool" and not isinstance(value, ast.Constant):
            node.value = self._switched(value, self.function.name not in FAULTS)
        return node

    def visit_Call(self, node):
        self.generic_visit(node)
        method = getattr(node.func, "attr", None)
        if method == "lowered":
            plain = ast.Attribute(node.func.value, "midpoint", ast.Load())
        elif method == "sum" and [*map(ast.unparse, node.args)] in (["1"], ["-1"]):
            plain = ast.Call(node.func, [], [])
        else:
            return node
        exact = ast.parse(f"({ast.unparse(node.func.value)}).error is None", mode="eval").body
        return ast.IfExp(self._guarded(exact, True, node), plain, node)

    def _refuses(self, statement):
        value, returns = getattr(statement, "value", None), ast.unparse(self.function.returns)
        if isinstance(value, ast.Yield):
            return returns == "Iterator[str]"
        if not isinstance(statement, ast.Return):
            return False
        if "str" in returns:
            return not _is(value, None) and not ast.unparse(value).startswith("_discs")
        refusals = ("None", "False", "0.0", "Rejected(", "Judgement(None", "poles[:0]")
        return ast.unparse(statement).removeprefix("return ").startswith(refusals)

    def _switched(self, test, passing):
        """Each clause that can refuse on its own gets a switch."""
        if isinstance(test, ast.UnaryOp) and isinstance(test.op, ast.Not):
            test.operand = self._switched(test.operand, not passing)
        elif isinstance(test, ast.BoolOp) and isinstance(test.op, ast.And) == passing:
            test.values = [self._switched(each, passing) for each in test.values]
        elif isinstance(test, ast.Call) and getattr(test.func, "id", None) == "bool":
            test.args = [self._switched(test.args[0], passing)]
        else:
            return self._guarded(test, passing, test)
        return test

    def _guarded(self, test, passing, source):
        words = " ".join(ast.get_source_segment(self.text, source).split())
        GUARDS.names.append(f"{self.file}:{source.lineno} {words}")
        arguments = [ast.Constant(len(GUARDS.names) - 1), test, ast.Constant(passing)]
        return ast.Call(ast.Name("_guard", ast.Load()), arguments, [])


def _is(node, constant):
    return isinstance(node, ast.Constant) and repr(node.value) == repr(constant)


class Mutation:
    """The plugin that takes the place of pytest's own loop."""

    survivors = None

    def pytest_runtestloop(self, session):
        seconds = {}
        for test in session.items:
            GUARDS.test, started = test, time.process_time()
            if not _passes(test):
                pytest.exit(f"{test.nodeid} fails with every guard on")
            seconds[test] = time.process_time() - started
        self.survivors = []
        for number, name in enumerate(GUARDS.names):
            tests = sorted(GUARDS.refused_in[number] - {None}, key=seconds.get)
            if not (tests and _is_missed(number, tests)):
                self.survivors.append(name + " (never refuses)" * (not tests))
        return True


def _passes(test):
    return not any(report.failed for report in runtestprotocol(test, log=False))


def _is_missed(number, tests):
    if child := os.fork():
        return os.waitpid(child, 0)[1] != 0
    GUARDS.off = number
    signal.alarm(_MOST_SECONDS)
    os._exit(not all(map(_passes, tests)))


def main(tests):
    sys.meta_path.insert(0, GUARDS)
    pytest.main(["-qq", "--tb=no", *tests], plugins=[mutation := Mutation()])
    if mutation.survivors is None:
        return 1
    print(*sorted(mutation.survivors), sep="\n")
    print(f"{len(GUARDS.names)} guards, of which {len(mutation.survivors)} survive")
    return bool(mutation.survivors)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:] or TESTS))
