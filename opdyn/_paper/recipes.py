"""What each figure is drawn from. A new figure is a module in `figures` and a line here."""

from typing import NamedTuple


class CloseUp(NamedTuple):
    """A function of `closeups`, applied to a sweep."""

    name: str
    sweep: str


# The arguments of each figure's `draw`: sweeps, named as in config/, and close-ups.
PAPER: dict[str, tuple[str | CloseUp, ...]] = {
    "fig1": (),
    "fig2": (CloseUp("snapshots", "fig2"),),
    "fig3": ("fig3", CloseUp("ends", "fig3")),
    "fig4": (CloseUp("examples", "fig4"),),
    "fig5": ("fig5",),
    "fig6": (CloseUp("examples", "fig6"),),
    "fig7": ("fig7a", "fig7b", "fig7c", "fig7d"),
    "fig8": (CloseUp("bands", "fig8"), CloseUp("three_groups", "fig7d")),
    "fig9": (),
}
BEYOND: dict[str, tuple[str | CloseUp, ...]] = {
    "beyond/phases": ("beyond/phases",),
    "beyond/windings": ("beyond/windings",),
    "beyond/widths": ("beyond/widths",),
    "beyond/lifetimes": ("beyond/lifetimes",),
    "beyond/variants": ("beyond/unlike", "beyond/radius", "beyond/acquaintances", "beyond/noise"),
}
FIELD: dict[str, tuple[str | CloseUp, ...]] = {
    "field/bifurcation": ("field/bifurcation",),
    "field/networks": ("field/networks",),
    "field/mobility": ("field/mobility",),
}
RECIPES = PAPER | BEYOND | FIELD

PAPER_SWEEPS = ("fig2", "fig3", "fig4", "fig5", "fig6", "fig7a", "fig7b", "fig7c", "fig7d", "fig8")

# What a claim can be measured `of`.
EVIDENCE: dict[str, str | CloseUp] = {name: name for name in PAPER_SWEEPS}
EVIDENCE["bands"] = CloseUp("bands", "fig8")
FIELD_EVIDENCE = {"published": "field/published", "networks": "field/networks"}
