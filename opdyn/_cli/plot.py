"""opdyn plot."""

import re
from argparse import Namespace

from opdyn._cli.export import open_outcomes
from opdyn._cli.main import Answer
from opdyn._errors import InputError
from opdyn._files.outputs import PICTURE_FORMATS, check_output


def plot(options: Namespace) -> Answer:
    from opdyn import _pictures
    from opdyn._assemble.results import open_results
    from opdyn._plot.choices import select
    from opdyn._plot.style import save

    check_output(options.to, PICTURE_FORMATS)
    where = _values(options.where)
    runs, remark = open_outcomes(options)
    if not runs["steps"].count():
        raise InputError(f"{options.store}: has no finished runs to draw; run its sweep")
    if options.y in _pictures.OF_STATES or "replicate" in where:
        runs = open_results(options.store)
    try:
        runs = select(runs, where)
        figure = _pictures.plot(runs, options.x, options.y, options.by, color=options.color)
    except InputError as error:
        raise InputError(re.sub(r"^(?=(x|y|by|color|where):)", "--", str(error))) from None
    save(figure, options.to)
    count = int(runs["steps"].count())
    return Answer({"file": str(options.to), "runs": count}, f"{options.to}: {count:,} runs{remark}")


def _values(settings: list[str]) -> dict[str, str]:
    values = {}
    for setting in settings:
        name, equals, value = (part.strip() for part in setting.partition("="))
        if not equals or name in values:
            raise InputError(f"--where: {setting!r:.60}: give each name once, like threshold=0.3")
        values[name] = value
    return values
