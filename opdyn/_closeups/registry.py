"""The close-ups that a recipe can name."""

from opdyn._closeups.bands import bands
from opdyn._closeups.examples import ends, examples
from opdyn._closeups.snapshots import snapshots
from opdyn._closeups.three_groups import three_groups

CLOSE_UPS = {make.__name__: make for make in (snapshots, ends, examples, bands, three_groups)}
