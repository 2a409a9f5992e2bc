"""A function's text, and what its bytecode refers to."""

import ast
import dis
import functools
import linecache
import warnings
from collections.abc import Iterator
from types import CodeType
from typing import Any, NamedTuple

# These differ between a file and a notebook's cell, which is compiled a statement at a time.
_CALLING = ("PUSH_NULL", "EXTENDED_ARG", "NOP")
_ATTRIBUTE = ("LOAD_ATTR", "LOAD_METHOD")


class Reference(NamedTuple):
    """A name from outside the function, and the attributes that follow it: `np.random.rand`."""

    path: tuple[str, ...]
    line: int
    operation: str


def text_of(code: CodeType) -> tuple[str, int] | None:
    """The definition and its first line. None without a source, or if that has been edited."""
    source = "".join(linecache.getlines(code.co_filename))
    tree, compiled = _parsed(source)
    mine = (code.co_name, code.co_firstlineno)
    twins = [other for other in compiled if (other.co_name, other.co_firstlineno) == mine]
    if not any(instructions(twin) == instructions(code) for twin in twins):
        return None
    for node in ast.walk(tree):
        if isinstance(node, ast.FunctionDef):
            first = min([node.lineno, *(decorator.lineno for decorator in node.decorator_list)])
            if (node.name, first) == mine:
                return "\n".join(source.split("\n")[first - 1 : node.end_lineno]), first
    return None


def bare(text: str, line: int) -> ast.FunctionDef:
    """Only what a call executes: no decorators, docstring, annotations or defaults."""
    indented = text[0].isspace()
    tree: Any = ast.parse("if True:\n" * indented + text).body[0]
    function = ast.increment_lineno(tree.body[0] if indented else tree, line - 1 - indented)
    if ast.get_docstring(function) is not None:
        function.body = function.body[1:] or [ast.Pass()]
    arguments = function.args
    function.decorator_list, function.returns, arguments.defaults = [], None, []
    arguments.kw_defaults = [None] * len(arguments.kwonlyargs)
    for node in ast.walk(arguments):
        if isinstance(node, ast.arg):
            node.annotation = None
    return ast.fix_missing_locations(function)


def instructions(code: CodeType) -> list[Any]:
    """What the code does, without where it stands."""
    steps: list[Any] = [code.co_varnames]
    for step in dis.get_instructions(code):
        value = step.argval
        if isinstance(value, CodeType):
            value = instructions(value)
        elif isinstance(value, frozenset):
            value = sorted(map(repr, value))
        if step.opname not in _CALLING:
            name = _ATTRIBUTE[0] if step.opname in _ATTRIBUTE else step.opname
            steps.append((name, None if step.opcode in dis.hasjrel else repr(value)))
    return steps


def references(code: CodeType) -> Iterator[Reference]:
    for part in nested(code):
        steps = [step for step in dis.get_instructions(part) if step.opname not in _CALLING]
        for k, step in enumerate(steps):
            enclosing = step.opname.endswith("_DEREF") and step.argval in code.co_freevars
            if enclosing or step.opname.endswith("_GLOBAL") or step.opname == "IMPORT_NAME":
                path = [step.argval]
                while steps[k + len(path)].opname in _ATTRIBUTE:
                    path.append(steps[k + len(path)].argval)
                line = step.positions.lineno if step.positions else None
                yield Reference(tuple(path), line or part.co_firstlineno, step.opname)


def nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from nested(constant)


@functools.lru_cache(maxsize=16)
def _parsed(source: str) -> tuple[ast.Module, list[CodeType]]:
    try:
        with warnings.catch_warnings(action="ignore"):  # its author has seen them once
            tree = ast.parse(source)
            return tree, list(nested(compile(tree, "", "exec", dont_inherit=True)))
    except (SyntaxError, ValueError):
        return ast.Module([], []), []
