"""The built-in measures."""

from opdyn._measures.clusters import (
    effective_clusters,
    entropy,
    largest_share,
    major_clusters,
    n_clusters,
    variance,
)
from opdyn._measures.order import global_order, local_order
from opdyn._measures.shape import band_width, n_groups, three_groups, winding_x, winding_y

__all__ = [
    "band_width",
    "effective_clusters",
    "entropy",
    "global_order",
    "largest_share",
    "local_order",
    "major_clusters",
    "n_clusters",
    "n_groups",
    "three_groups",
    "variance",
    "winding_x",
    "winding_y",
]
