"""Two passes in Numba's compiler that make a rule mean what the same Python means.

The first rewrites each function before its types are known. Operators and numeric built-ins become
`checked_calls`, and assignments to agents become calls of `world`. A variable that may have no
value gets a check, and recursion gets a limit. The second pass, which knows the types, refuses
what Numba would do differently in silence.

Both work on Numba's form of the bytecode, so they also serve rules that have no source.
"""

import dis
import inspect
import operator
from collections.abc import Iterator
from dataclasses import dataclass, replace
from types import FunctionType, ModuleType
from typing import Any

import numpy as np
from numba import types
from numba.core import compiler, ir, ir_utils, typed_passes, untyped_passes
from numba.core.compiler_machinery import FunctionPass, register_pass
from numba.extending import is_jitted

from opdyn._engine.checked_calls import (
    ON_INTS,
    REPLACED,
    as_float,
    as_int,
    as_wide,
    checked_call,
    fail_unless,
    refusal,
)
from opdyn._engine.checked_operations import LACKING
from opdyn._engine.handles import Agent
from opdyn._engine.world import assign_component, assigning
from opdyn._kernel.jit import jit_user_code
from opdyn._kernel.linking import keep_for_linking
from opdyn._rules.code import Definition
from opdyn._rules.packages import package_of
from opdyn._rules.source import nested_code

_DEPTH, _DEEPEST = "recursion_depth_", 1000  # a hidden argument, and Python's usual limit

_CALLABLE_PACKAGES = ("builtins", "math", "cmath", "operator", "_operator", "numpy", "numba")
# Numba's dicts cut floats to ints, and the others would see that Numba has made an int a float.
_REFUSED_BUILT_INS = (dict, isinstance, type, hash, id)
_REFUSED_INSTRUCTIONS = {
    "PUSH_EXC_INFO": "try and with cannot be used here; test for the case with if",
    "DELETE_FAST": "del cannot be used here; leave it out",
    "BUILD_MAP": "a dict cannot be used here; use a tuple or an array",
    "BUILD_CONST_KEY_MAP": "a dict cannot be used here; use a tuple or an array",
}
_TAKE_INTS = (*ON_INTS, range, slice)


@dataclass(frozen=True)
class Origin:
    """Where a function that is being compiled comes from."""

    rule: str  # such as "action advert"
    definition: Definition
    is_rule: bool  # and not a helper
    is_recursive: bool

    def failure(self, line: int) -> str:
        """Return the message of a run that fails at this line, with `{}` for the fault.

        It has no file or line number, since compiled code outlives a move of the rule's text.
        """
        quoted = self.definition.quote(line)
        return f"{self.rule} raised {{}} (in {self.definition.name}{f': {quoted}' * bool(quoted)})"


def jit_like_python(function: FunctionType, origin: Origin) -> Any:
    """Wrap a user's function for Numba, such that it gives Python's value, fails or is refused.

    `function` itself gets the attribute `origin`, and an argument for its depth if it is recursive.
    """
    function.origin = origin  # type: ignore[attr-defined]
    if origin.is_recursive:
        signature = inspect.signature(function)
        depth = inspect.Parameter(_DEPTH, inspect.Parameter.POSITIONAL_OR_KEYWORD, default=0)
        parameters = [*signature.parameters.values(), depth]
        function.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    return jit_user_code(function, pipeline_class=_Compiler)


class _Compiler(compiler.CompilerBase):
    """Numba's usual compiler, with our two passes."""

    def define_pipelines(self) -> list[Any]:
        """Return the one list of passes to run."""
        function = self.state.func_id.func
        if not (function.origin.is_recursive or "print" in function.__code__.co_names):
            keep_for_linking(self.state)
        passes = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        passes.add_pass_after(_InsertChecks, untyped_passes.LiteralUnroll)
        passes.add_pass_after(_RefuseDifferences, typed_passes.NopythonTypeInference)
        passes.finalize()
        return [passes]


@register_pass(mutates_CFG=False, analysis_only=False)
class _InsertChecks(FunctionPass):
    """The pass that rewrites a function before its types are known."""

    _name = "opdyn_insert_checks"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        """Rewrite the function that is being compiled, and say that it has changed."""
        _refuse_instructions(state.func_id.func)
        _Rewriter(state.func_ir, state.func_id.func.origin).rewrite()
        state.typingctx.refresh()  # so that Numba knows the new checked calls
        return True


def _refuse_instructions(function: FunctionType) -> None:
    """Refuse a function with `try`, `with`, `del` or a dict, which Numba runs in its own way."""
    for code in nested_code(function.__code__):
        line = code.co_firstlineno
        for step in dis.get_instructions(code):
            line = (step.positions and step.positions.lineno) or line
            if cause := _REFUSED_INSTRUCTIONS.get(step.opname):
                raise refusal(cause, ir.Loc(code.co_filename, line))


class _Rewriter:
    """Copies a function's statements one by one, with checked calls in place of operations."""

    def __init__(self, body: Any, origin: Origin) -> None:
        self._body, self._origin = body, origin
        self._entry = body.blocks[min(body.blocks)]
        self._unbound_reads = list(_reads_before_assignment(body.blocks))
        self._is_bound = {name: self._new_variable() for _, name in self._unbound_reads}
        self._values, self._owners = _constant_values(body), _owners_of_opinions(body)
        self._statements: list[Any] = []
        self._place = self._entry.loc

    def rewrite(self) -> None:
        """Rewrite every block of the function in place."""
        for block in self._body.blocks.values():
            self._statements, self._place = [], block.loc
            if block is self._entry:
                for flag in self._is_bound.values():
                    self._assign(ir.Const(False, self._place), flag)
            for statement in block.body:
                self._place = statement.loc
                self._check_bound(statement)
                if self._rewrite_assignment_to_agent(statement):
                    continue
                self._rewrite_statement(statement)
                self._statements.append(statement)
                if isinstance(statement, ir.Assign) and statement.target.name in self._is_bound:
                    self._assign(ir.Const(True, self._place), self._is_bound[statement.target.name])
            block.body = self._statements
        self._body._definitions = ir_utils.build_definitions(self._body.blocks)

    def _check_bound(self, statement: Any) -> None:
        """Add a check that each variable that a statement reads has been given a value."""
        for name in (name for reader, name in self._unbound_reads if reader is statement):
            own = name.partition(".")[0]  # without the number that Numba adds
            fault = f"UnboundLocalError: {own} has no value, as after a forgotten else"
            self._call(fail_unless(fault, self._failure), self._is_bound[name])

    def _rewrite_assignment_to_agent(self, statement: Any) -> bool:
        """Add a call in place of `a.name = v` or `a.opinion[k] = v`, and say if it is one."""
        if isinstance(statement, ir.SetAttr):
            self._call(assigning(statement.attr), statement.target, self._as_float(statement.value))
            return True
        is_item = isinstance(statement, ir.SetItem | ir.StaticSetItem)
        if not (is_item and statement.target.name in self._owners):
            return False
        index = statement.index if isinstance(statement, ir.SetItem) else statement.index_var
        agent, value = self._owners[statement.target.name], self._as_float(statement.value)
        self._call(assign_component, agent, self._as_int(index), value)
        return True

    def _rewrite_statement(self, statement: Any) -> None:
        """Change a statement's operands and value, after adding the statements that those need."""
        if isinstance(statement, ir.Assign):
            statement.value = self._rewrite_value(statement.value, statement.target)
        elif isinstance(statement, ir.SetItem | ir.StaticSetItem):
            statement.value = self._as_float(statement.value)
            if isinstance(statement, ir.SetItem):
                statement.index = self._as_int(statement.index)
        elif isinstance(statement, ir.Print):
            statement.args = [self._as_float(one) for one in statement.args]

    def _rewrite_value(self, value: Any, target: Any) -> Any:
        """Return what to assign to `target`: a checked value, or `value` with converted operands.

        It changes `value` in place, and adds the statements that the result needs.
        """
        if target.name in self._values and not isinstance(value, ir.Var):
            return self._rewrite_constant(self._values[target.name]) or value
        match getattr(value, "op", None):
            case "binop" if value.fn in (operator.is_, operator.is_not):
                pass
            case "binop" if value.fn is operator.contains:
                value.rhs = self._as_float(value.rhs)  # what is looked for
            case "binop":
                return self._operate(value.fn, value.lhs, value.rhs)
            case "inplace_binop" if value.lhs.name in self._owners:  # an assignment follows
                return self._operate(value.immutable_fn, value.lhs, value.rhs)
            case "inplace_binop":
                return self._operate(value.immutable_fn, value.lhs, value.rhs, in_place=value.fn)
            case "unary" if value.fn is not operator.not_:
                return self._operate(value.fn, value.value)
            case "getitem":
                value.index = self._as_int(value.index)
            case "build_list":
                value.items = [self._as_float(one) for one in value.items]
            case "cast" if self._origin.is_rule:  # what it returns
                value.value = self._as_float(value.value)
            case "call":
                self._rewrite_call(value)
        return value

    def _rewrite_constant(self, value: Any) -> Any:
        """Add a replacement for a constant and return its variable, or None to keep the constant.

        It replaces ints beyond 64 bits, inner functions, and those in `REPLACED` or `LACKING`. It
        refuses ints beyond 1023 bits, and what `_refuse_unknown` does.
        """
        if type(value) is int and not -(2**63) <= value < 2**63:
            if value.bit_length() > 1023:
                raise refusal("a number is too large even for a float", self._place)
            return self._call(as_wide, self._assign(ir.Const(float(value), self._place)))
        if is_jitted(value) and not hasattr(value.py_func, "origin"):  # defined inside the rule
            inner = replace(self._origin, is_rule=False, is_recursive=False)
            return self._load(jit_like_python(value.py_func, inner))
        if value is any or value is all:
            return self._load(LACKING[value])
        if callable(value) and not is_jitted(value):
            self._refuse_unknown(value)
            if not isinstance(value, type) and value in REPLACED:
                return self._load(checked_call(value, self._failure))
        return None

    def _refuse_unknown(self, function: Any) -> None:
        """Refuse all but named tuples and callables from `_CALLABLE_PACKAGES`.

        The `_REFUSED_BUILT_INS` are refused too. Compiled, any of these may differ from the Python.
        """
        is_named_tuple = isinstance(function, type) and issubclass(function, tuple)
        module = getattr(function, "__module__", None) or type(function).__module__
        is_known = is_named_tuple or package_of(module) in _CALLABLE_PACKAGES
        if not is_known or function in _REFUSED_BUILT_INS:
            name = getattr(function, "__name__", type(function).__name__)
            raise refusal(f"{name} cannot be used here; call plain functions only", self._place)

    def _rewrite_call(self, call: Any) -> None:
        """Change a call in place: check a conversion, limit recursion, or convert wide arguments.

        Only helpers and checked calls take wide numbers. NumPy's integer types other than int64
        are refused.
        """
        callee: Any = self._values.get(call.func.name)
        if is_jitted(callee):
            origin = getattr(callee.py_func, "origin", None)
            if self._origin.is_recursive and origin and origin.is_recursive:
                call.kws = [*call.kws, (_DEPTH, self._next_depth())]
        elif callable(callee) and callee in REPLACED:
            if isinstance(callee, type):  # only here, since `float` may also be a dtype
                call.func = self._load(checked_call(callee, self._failure))
        elif isinstance(callee, type) and issubclass(callee, np.integer):
            raise refusal(f"np.{callee.__name__} cannot be used here; use int", self._place)
        else:
            convert = self._as_int if callee in _TAKE_INTS else self._as_float
            call.args = [convert(one) for one in call.args]
            call.kws = [(name, convert(one)) for name, one in call.kws]

    def _next_depth(self) -> Any:
        """Add a check that recursion is not too deep, and return the depth of the next call."""
        depth, place = self._entry.scope.get_exact(_DEPTH), self._place
        one, deepest = (self._assign(ir.Const(number, place)) for number in (1, _DEEPEST))
        has_room = self._assign(ir.Expr.binop(operator.lt, depth, deepest, place))
        fault = "RecursionError: maximum recursion depth exceeded"
        self._call(fail_unless(fault, self._failure), has_room)
        return self._assign(ir.Expr.binop(operator.add, depth, one, place))

    def _operate(self, operation: Any, *operands: Any, in_place: Any = None) -> Any:
        """Add the checked call for an operator, and return the variable with its result."""
        if operation in _TAKE_INTS:
            operands = tuple(self._as_int(one) for one in operands)
        return self._call(checked_call(operation, self._failure, in_place), *operands)

    def _as_int(self, variable: Any) -> Any:
        """Add a conversion of a wide number to an int, and return the variable with its result."""
        return self._call(as_int(self._failure), variable)

    def _as_float(self, variable: Any) -> Any:
        """Add a conversion of a wide number to a float, and return the variable with its result."""
        return self._call(as_float, variable)

    def _call(self, function: Any, *arguments: Any) -> Any:
        """Add a call of a function, and return the variable with its result."""
        return self._assign(ir.Expr.call(self._load(function), arguments, (), self._place))

    def _load(self, function: Any) -> Any:
        """Add a statement that puts a function in a variable, and return the variable."""
        return self._assign(ir.Global("checked", function, self._place))

    def _assign(self, value: Any, variable: Any = None) -> Any:
        """Add an assignment, to a new variable unless one is given, and return the variable."""
        variable = variable or self._new_variable()
        self._statements.append(ir.Assign(value, variable, self._place))
        return variable

    def _new_variable(self) -> Any:
        """Make a temporary variable that the function does not use yet."""
        return self._entry.scope.redefine("$checked", self._entry.loc)

    @property
    def _failure(self) -> str:
        """The message of a run that fails at the present statement."""
        return self._origin.failure(self._place.line)


def _constant_values(body: Any) -> dict[str, Any]:
    """Return, by name, the variables that only ever hold one constant, such as `math.sqrt`."""
    assignments = ir_utils.build_definitions(body.blocks)
    pending = {name: values[0] for name, values in assignments.items() if len(values) == 1}
    known: dict[str, Any] = {}
    for name, value in pending.items():
        if isinstance(value, ir.Const | ir.Global | ir.FreeVar):
            known[name] = value.value
        elif isinstance(value, ir.Var) and value.name in known:
            known[name] = known[value.name]
        elif getattr(value, "op", None) == "getattr":
            module = known.get(value.value.name)
            if isinstance(module, ModuleType) and hasattr(module, value.attr):
                known[name] = getattr(module, value.attr)
    return known


def _owners_of_opinions(body: Any) -> dict[str, Any]:
    """Return, by the name of each temporary variable that holds `a.opinion`, the variable `a`."""
    owners: dict[str, Any] = {}
    for name, values in ir_utils.build_definitions(body.blocks).items():
        # A conditional expression passes the temporaries before it on, through each branch.
        found = {owners.get(one.name) if isinstance(one, ir.Var) else _owner(one) for one in values}
        if name.startswith("$") and len(found) == 1 and None not in found:
            owners[name] = found.pop()
    return owners


def _owner(value: Any) -> Any:
    """Return the variable `a` if an expression is `a.opinion`, and else None."""
    is_attribute = getattr(value, "op", None) == "getattr"
    return value.value if is_attribute and value.attr == "opinion" else None


def _reads_before_assignment(blocks: dict[int, Any]) -> Iterator[tuple[Any, str]]:
    """Yield each statement and variable such that some path reads the variable unassigned."""
    assigned = {
        label: {s.target.name for s in block.find_insts(ir.Assign)}
        for label, block in blocks.items()
    }
    unassigned = {label: set[str]() for label in blocks}  # on some path to the block's start
    unassigned[min(blocks)] = set().union(*assigned.values())
    waiting = [min(blocks)]
    for label in waiting:  # it grows until nothing changes
        for successor in blocks[label].terminator.get_targets():
            if news := unassigned[label] - assigned[label] - unassigned[successor]:
                unassigned[successor] |= news
                waiting.append(successor)
    for label, block in blocks.items():
        for statement in block.body:
            is_assignment = isinstance(statement, ir.Assign)
            read = [variable.name for variable in statement.list_vars()]
            if is_assignment:
                read.remove(statement.target.name)
            yield from ((statement, name) for name in read if name in unassigned[label])
            if is_assignment:
                unassigned[label].discard(statement.target.name)


@register_pass(mutates_CFG=False, analysis_only=True)
class _RefuseDifferences(FunctionPass):
    """The pass that refuses a typed function where Numba would differ from Python."""

    _name = "opdyn_refuse_differences"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        """Check each operation of the function that is being compiled. Nothing changes."""
        for block in state.func_ir.blocks.values():
            for statement in block.body:
                step = statement.value if isinstance(statement, ir.Assign) else statement
                if cause := _difference(step, state.typemap, state.calltypes):
                    raise refusal(cause, statement.loc)
        return False


def _difference(step: Any, kinds: Any, signatures: Any) -> str | None:
    """Say how Numba would differ from Python in one expression or statement, if it would."""
    operation = getattr(step, "op", None)
    operation = step.fn if operation == "binop" else operation
    given = [kinds[variable.name] for variable in _operands(step) if variable is not None]
    if operation is not operator.contains and any(isinstance(one, types.Set) for one in given):
        return "a set can only follow `in` here; use a tuple or a list"
    if operation == "call" and getattr(kinds[step.func.name], "typing_key", None) in REPLACED:
        return "this function comes from a default argument; call it by its own name"
    if operation in (operator.is_, operator.is_not):
        is_sound = any(all(isinstance(one, k) for one in given) for k in (types.Boolean, Agent))
        if not is_sound and not any(isinstance(one, types.NoneType) for one in given):
            return "`is` only works with None here; write =="
    if given and (signature := signatures.get(step)):
        for actual, formal in zip(given, signature.args, strict=False):
            must_be_whole = isinstance(formal, types.Integer | types.Boolean)
            if must_be_whole and isinstance(actual, types.Float):
                return "a float stands where a whole number must; use int(), or start from 0.0"
            is_flag = isinstance(formal, types.Boolean) and isinstance(given[0], types.List)
            if is_flag and isinstance(actual, types.Integer):
                return "a number goes into a list of True and False; start the list from 0"
    return None


def _operands(step: Any) -> list[Any]:
    """List the variables that an expression or statement passes to its function, in order."""
    if isinstance(step, ir.SetItem):
        return [step.target, step.index, step.value]
    if isinstance(step, ir.StaticSetItem):
        return [step.target, step.index_var, step.value]
    match getattr(step, "op", None):
        case "call":
            return list(step.args)
        case "binop":
            return [step.lhs, step.rhs]
        case "getitem" | "static_getitem" | "getiter" | "getattr":
            return [step.value]
    return []
