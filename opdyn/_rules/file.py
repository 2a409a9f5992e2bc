"""Reading a user's file of rules: running it, and saying what is wrong with it if that fails."""

import contextlib
import importlib.util
import linecache
import re
import sys
import traceback
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType

from opdyn._errors import InputError
from opdyn._rules.packages import package_of
from opdyn._rules.rule import Rule, newly_defined_rules

# What comes along when code is copied from a page, by the sign of it in a line that Python refuses.
_PASTED = {
    r"[\xa0\u202f\u200b]": "it has an invisible kind of space, as from a web page; type it again",
    r"[\u2018\u2019\u201c\u201d\u2212\u2013]": "use plain quotes and minus signs",
    r"^\s*(```|>>> |%)": "delete the fences, prompts or notebook commands that came with the code",
}


def read_rules(path: Path) -> list[Rule]:
    """Run a Python file, which may import its neighbours, and return the rules that it holds.

    What it prints goes to standard error. Raises InputError if it fails, or has no rules.
    """
    source, file, module = _read_source(path), str(path), ModuleType("_opdyn_rules")
    module.__file__ = file
    linecache.cache[file] = (len(source), None, source.splitlines(keepends=True), file)
    try:
        # What it prints must not get into the output of --json.
        with (
            _importing_neighbours(path, module),
            newly_defined_rules() as made,
            contextlib.redirect_stdout(sys.stderr),
        ):
            exec(compile(source, file, "exec", dont_inherit=True), vars(module))
    except SyntaxError as error:
        place = f"{error.filename or file}, line {error.lineno or 1}"
        cures = (cure for sign, cure in _PASTED.items() if re.search(sign, error.text or ""))
        raise InputError(f"{place}: {error.msg}; {next(cures, 'mend the Python there')}") from None
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        lines = [f.lineno for f in traceback.extract_tb(error.__traceback__) if f.filename == file]
        place = f"{file}, line {lines[-1]}" if lines else file
        raise InputError(f"{place}: {type(error).__name__}: {error}") from None
    rules = [value for value in vars(module).values() if isinstance(value, Rule)]
    # A second def hides the first, which should be a clash and not a silent choice.
    for rule in made:
        function = rule._function
        if function.__qualname__ == rule._name and package_of(function.__module__) != "opdyn":
            _check_not_wrapped(rule)
            rules.append(rule)
    if not rules:
        raise InputError(f"{path}: has no rules; put a line like @opdyn.influence above each")
    return rules


def _check_not_wrapped(rule: Rule) -> None:
    """Refuse a rule whose name now stands for another function, which opdyn would not call."""
    named = rule._function.__globals__.get(rule._name)
    if callable(named) and not isinstance(named, Rule):
        raise InputError(
            f"{rule._place}: {rule._name} is wrapped or replaced after it is made a rule; "
            f"put @opdyn.{rule._kind} above any other decorator, and use its name only once"
        )


def _read_source(path: Path) -> str:
    """Return the text of a Python file, decoded as Python itself would."""
    if path.suffix.lower() == ".ipynb":
        raise InputError(f"{path}: is a notebook; copy its rules into a .py file")
    try:
        source = importlib.util.decode_source(path.read_bytes())
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; check the path") from None
    except (SyntaxError, UnicodeError):
        raise InputError(f"{path}: is not Python text; save it in UTF-8") from None
    if "\0" in source:  # Python would not say where
        line = source.count("\n", 0, source.index("\0")) + 1
        raise InputError(f"{path}, line {line}: has a NUL character; save it as text, in UTF-8")
    return source


@contextlib.contextmanager
def _importing_neighbours(path: Path, module: ModuleType) -> Iterator[None]:
    """Let a file import those beside it, then forget them, so that their edits are always seen."""
    folder, before = path.parent.resolve(), set(sys.modules)
    sys.path.insert(0, str(folder))
    sys.modules[module.__name__] = module  # dataclasses look it up
    # Python's bytecode cache misses an edit within one second that keeps the file's size.
    writing, sys.dont_write_bytecode = sys.dont_write_bytecode, True
    importlib.invalidate_caches()
    try:
        yield
    finally:
        sys.path.remove(str(folder))
        sys.dont_write_bytecode = writing
        del sys.modules[module.__name__]
        for name in set(sys.modules) - before:
            top = folder / name.partition(".")[0]
            file = Path(getattr(sys.modules[name], "__file__", None) or top / "__init__.py")
            is_beside = file == top.with_suffix(".py") or _is_in_package(file, top)
            if is_beside and top.name != "opdyn":
                linecache.checkcache(str(file))
                del sys.modules[name]


def _is_in_package(file: Path, package: Path) -> bool:
    """Say whether `package` is a folder that holds the file."""
    return package.is_dir() and file.is_relative_to(package)
