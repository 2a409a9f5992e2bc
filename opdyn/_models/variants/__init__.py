"""Extensions of the paper's model, a module each. They combine freely."""

from opdyn._models.variants.acquaintances import Acquainted
from opdyn._models.variants.noise import Noise
from opdyn._models.variants.radius import Radius
from opdyn._models.variants.unlike import Unlike
from opdyn._models.variants.variant import Variant

VARIANTS: tuple[type[Variant], ...] = (Unlike, Radius, Acquainted, Noise)
