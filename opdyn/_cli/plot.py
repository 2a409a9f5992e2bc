"""opdyn plot."""

from argparse import Namespace

from opdyn._cli.export import open_outcomes
from opdyn._cli.main import Answer
from opdyn._errors import InputError
from opdyn._files.text import PICTURE_FORMATS, check_output


def plot(options: Namespace) -> Answer:
    from opdyn._plot.overview import overview
    from opdyn._plot.style import save

    check_output(options.to, PICTURE_FORMATS)
    runs, remark = open_outcomes(options)
    if not (count := int(runs["steps"].count())):
        raise InputError(f"{options.store}: has no finished runs to draw; run its sweep")
    save(overview(runs).figure, options.to)
    return Answer({"file": str(options.to), "runs": count}, f"{options.to}: {count:,} runs{remark}")
