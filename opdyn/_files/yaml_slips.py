"""YAML that is valid, but that would be misread in silence or would never finish loading."""

import re

import yaml

from opdyn._errors import InputError

MAX_DEPTH = 30
_COST_OF_A_VALUE = 8  # beside its characters
_SPARE_SIZE = 2_000_000  # what aliases may add
_STANDARD_TAG = "tag:yaml.org,2002:"
_HARMLESS_TAGS = ("str", "int", "float", "bool", "null", "seq", "map", "merge", "python/tuple")
_ONE_NUMBER = re.compile(r"-?(\d+,\d+([eE]-?\d+)?%?|[1-9]\d{0,2}(,\d{3})+(\.\d+)?)")


def check_size(root: yaml.Node, characters: int) -> None:
    """Aliases can make a few lines stand for any amount, so measure it before spelling it out."""
    known: dict[int, tuple[int, int]] = {}

    def measure(node: yaml.Node, level: int) -> tuple[int, int]:
        """Its size, and how many levels lie below it."""
        if id(node) not in known and level <= MAX_DEPTH:
            parts = [measure(child, level + 1) for child in children(node)]
            text = len(node.value) if isinstance(node, yaml.ScalarNode) else 0
            size = _COST_OF_A_VALUE + text + sum(size for size, _ in parts)
            known[id(node)] = size, max((below + 1 for _, below in parts), default=0)
        if level > MAX_DEPTH or level + known[id(node)][1] > MAX_DEPTH:
            raise InputError(f"is not plain YAML: it is over {MAX_DEPTH} levels deep; flatten it")
        return known[id(node)]

    if measure(root, 0)[0] > _SPARE_SIZE + _COST_OF_A_VALUE * characters:
        raise InputError("has aliases that multiply into too many values; use a range")


def children(node: yaml.Node) -> list[yaml.Node]:
    if isinstance(node, yaml.MappingNode):
        return [part for pair in node.value for part in pair]
    return node.value if isinstance(node, yaml.SequenceNode) else []


def check_tag(node: yaml.Node) -> None:
    if node.tag.removeprefix(_STANDARD_TAG) not in _HARMLESS_TAGS:
        raise InputError(
            f"the tag {node.tag.replace(_STANDARD_TAG, '!!'):.60} means nothing here; remove it, "
            "and write a range like {from: 3, to: 9, step: 2}"
        )


def check_commas(node: yaml.Node) -> list[str]:
    """In brackets, the comma of 1,5 or 1,500 parts two values. Returns the milder doubts."""
    groups: list[list[str]] = []
    parts = children(node)
    for before, part in zip([None, *parts], parts, strict=False):
        text = part.value if isinstance(part, yaml.ScalarNode) and not part.style else "?"
        if before and part.start_mark.index == before.end_mark.index + 1:
            groups[-1].append(text)
        else:
            groups.append([text])
    numbers = [",".join(group) for group in groups if len(group) > 1]
    numbers = [number.removesuffix(",") for number in numbers]
    suspects = [number for number in numbers if _ONE_NUMBER.fullmatch(number)]
    # Without a space anywhere, as in [1,2], only a leading zero gives the comma away.
    spaced = len(groups) > 1 and len(suspects) == len(numbers)
    padded = [number for number in numbers if re.search(r"(?<![\d.])\d+,0\d", number)]
    for number in (suspects if spaced else padded)[:1]:
        raise InputError(
            f"the commas in {number:.40} could part values, or belong to one number; "
            "write numbers like 1.5 or 1500, and put a space after each comma between values"
        )
    return [f"took {number:.40} for {number.count(',') + 1} values" for number in suspects[:1]]
