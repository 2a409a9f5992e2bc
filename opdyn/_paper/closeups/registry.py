"""The close-ups that a recipe can name."""

from opdyn._paper.closeups.bands import bands
from opdyn._paper.closeups.examples import ends, examples
from opdyn._paper.closeups.snapshots import snapshots
from opdyn._paper.closeups.three_groups import three_groups

CLOSE_UPS = {make.__name__: make for make in (snapshots, ends, examples, bands, three_groups)}
