"""The errors that users are meant to see. The command line prints them without a traceback."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """Bad input, found before any work starts. The command line exits with 2.

    The message names the file, the field and the cure.

    Examples
    --------
    >>> import opdyn
    >>> try:
    ...     opdyn.Model(treshold=0.2)
    ... except opdyn.InputError as error:
    ...     print(error)
    treshold: unknown key; did you mean threshold?
    """


class Mismatch(InputError):
    """A refusal to add runs that would be unlike those in a store."""

    def __init__(self, what: str, stored: object, new: object, message: str = "") -> None:
        usual = (
            f"{what} is {stored} in the store, but {new} here; change it back, or use a new store"
        )
        super().__init__(message or usual)
        self.what, self.stored, self.new = what, stored, new


class RunError(RuntimeError):
    """A failure while running. A sweep keeps its finished runs. The command line exits with 1.

    Examples
    --------
    >>> import opdyn
    >>> @opdyn.measure
    ... def verdict_in_words(model, state):
    ...     return "calm"
    >>> try:
    ...     opdyn.run(opdyn.Model(), steps=0, measure=[verdict_in_words])
    ... except opdyn.RunError as error:
    ...     print(error)
    measure verdict_in_words returned a str; return one number, or an array of one dimension
    """


class RuleError(RunError):
    """A user's rule went wrong during a run."""


def suggestion(word: str, known: Iterable[str]) -> str:
    """Return the cure for an unknown word: the nearest known one, or else the list of them."""
    names = {name.lower(): name for name in known}
    close = difflib.get_close_matches(word.lower(), names, n=1)
    if close:
        return f"did you mean {names[close[0]]}?"
    return f"choose from {', '.join(names.values())}"
