"""Reading a function: its source text, its bytecode, and the outside names that it refers to."""

import ast
import builtins
import dis
import functools
import linecache
import warnings
from collections.abc import Iterator
from types import CodeType
from typing import Any, NamedTuple

# These differ between a file and a notebook's cell, which is compiled a statement at a time.
_INCIDENTAL = ("PUSH_NULL", "EXTENDED_ARG", "NOP")
_READS_ATTRIBUTE = ("LOAD_ATTR", "LOAD_METHOD")


class Reference(NamedTuple):
    """A name from outside a function, and the attributes that follow it: `np.random.rand`."""

    path: tuple[str, ...]
    line: int
    operation: str  # the bytecode instruction that loads, assigns or imports the name


def source_text(code: CodeType) -> tuple[str, int] | None:
    """Return the text of a function's `def` and the number of its first line.

    Returns None for a lambda, if Python kept no source, or if the source has since been edited.
    """
    source = "".join(linecache.getlines(code.co_filename))
    tree, compiled = _parse(source)
    place = (code.co_name, code.co_firstlineno)
    candidates = [other for other in compiled if (other.co_name, other.co_firstlineno) == place]
    if not any(_same_bytecode(code, other) for other in candidates):
        return None
    for node in ast.walk(tree):
        if isinstance(node, ast.FunctionDef):
            first = min([node.lineno, *(decorator.lineno for decorator in node.decorator_list)])
            if (node.name, first) == place:
                return "\n".join(source.split("\n")[first - 1 : node.end_lineno]), first
    return None


def executed_part(text: str, line: int) -> ast.FunctionDef:
    """Parse a `def` that begins at `line`, less its decorators, docstring, types and defaults."""
    indented = text[0].isspace()
    tree: Any = ast.parse("if True:\n" * indented + text).body[0]
    function = ast.increment_lineno(tree.body[0] if indented else tree, line - 1 - indented)
    if ast.get_docstring(function) is not None:
        function.body = function.body[1:] or [ast.Pass()]
    arguments = function.args
    function.decorator_list, function.returns, arguments.defaults = [], None, []
    arguments.kw_defaults = [None] * len(arguments.kwonlyargs)
    remove_annotations(arguments)
    return ast.fix_missing_locations(function)


def remove_annotations(tree: ast.AST) -> None:
    """Remove in place the annotations of all arguments and results of functions."""
    for node in ast.walk(tree):
        if isinstance(node, ast.arg):
            node.annotation = None
        elif isinstance(node, ast.FunctionDef):
            node.returns = None


def list_generators(tree: ast.AST) -> None:
    """Replace in place the generators in `sum`, `min`, `max`, `any` and `all` by lists.

    Numba compiles no generator. `any` and `all` may not read all of theirs, so one stays if it
    calls a helper, which could have effects.
    """
    for node in ast.walk(tree):
        match node:
            case ast.Call(ast.Name(name), [ast.GeneratorExp() as values, *_]):
                calls = (one.func for one in ast.walk(values) if isinstance(one, ast.Call))
                helpers = {one.id for one in calls if isinstance(one, ast.Name)} - {*dir(builtins)}
                if name in ("sum", "min", "max") or (name in ("any", "all") and not helpers):
                    listed = ast.ListComp(values.elt, values.generators)
                    node.args[0] = ast.copy_location(listed, values)


def operations(code: CodeType) -> list[Any]:
    """List a function's bytecode instructions and their arguments, but not where jumps lead.

    Stored digests hash this list, so its form must not change.
    """
    listed: list[Any] = [code.co_varnames]
    for step in _instructions(code):
        # Python 3.11's `dis` does not look up the keywords of a call.
        value = code.co_consts[step.arg or 0] if step.opname == "KW_NAMES" else step.argval
        if isinstance(value, CodeType):
            value = operations(value)
        elif isinstance(value, frozenset):
            value = sorted(map(repr, value))
        name = _READS_ATTRIBUTE[0] if step.opname in _READS_ATTRIBUTE else step.opname
        listed.append((name, None if step.opcode in dis.hasjrel else repr(value)))
    return listed


def jump_targets(code: CodeType) -> list[int]:
    """List where each jump in a function leads, as a position among its `operations`."""
    targets = []
    for part in nested_code(code):
        steps = _instructions(part)
        for jump in (step for step in steps if step.opcode in dis.hasjrel):
            targets.append(sum(step.offset < jump.argval for step in steps))
    return targets


def attribute_names(code: CodeType, assigned: bool) -> set[str]:
    """Return the names of the attributes that a function assigns, or else of those it reads."""
    kinds = ("STORE_ATTR",) if assigned else _READS_ATTRIBUTE
    steps = (step for part in nested_code(code) for step in _instructions(part))
    return {step.argval for step in steps if step.opname in kinds}


def has_loop(code: CodeType) -> bool:
    """Say whether a function, or one defined inside it, has a loop."""
    steps = (step for part in nested_code(code) for step in _instructions(part))
    return any(step.opcode in dis.hasjrel and step.argval <= step.offset for step in steps)


def references(code: CodeType) -> Iterator[Reference]:
    """Yield each global name, enclosing variable and import that a function uses."""
    for part in nested_code(code):
        steps = _instructions(part)
        for k, step in enumerate(steps):
            enclosing = step.opname.endswith("_DEREF") and step.argval in code.co_freevars
            if enclosing or step.opname.endswith("_GLOBAL") or step.opname == "IMPORT_NAME":
                path = [step.argval]
                while steps[k + len(path)].opname in _READS_ATTRIBUTE:
                    path.append(steps[k + len(path)].argval)
                line = step.positions.lineno if step.positions else None
                yield Reference(tuple(path), line or part.co_firstlineno, step.opname)


def nested_code(code: CodeType) -> Iterator[CodeType]:
    """Yield a function's code, and that of every function and comprehension inside it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from nested_code(constant)


def _instructions(code: CodeType) -> list[dis.Instruction]:
    """List the instructions of `code` that do not depend on how its source was compiled."""
    return [step for step in dis.get_instructions(code) if step.opname not in _INCIDENTAL]


def _same_bytecode(one: CodeType, other: CodeType) -> bool:
    """Say whether two functions have the same instructions and jumps, whatever their lines."""
    return operations(one) == operations(other) and jump_targets(one) == jump_targets(other)


@functools.lru_cache(maxsize=16)
def _parse(source: str) -> tuple[ast.Module, list[CodeType]]:
    """Return a file's syntax tree and the code of all its functions. Both are empty if invalid."""
    try:
        with warnings.catch_warnings(action="ignore"):  # its author has seen them once
            tree = ast.parse(source)
            return tree, list(nested_code(compile(tree, "", "exec", dont_inherit=True)))
    except (SyntaxError, ValueError):
        return ast.Module([], []), []
