"""How figures are printed, where more than one place prints them."""

import math


def gap_text(gap: float) -> str:
    """A relative gap in per cent, to three digits; a dash where there is none."""
    if not math.isfinite(gap):
        return "-"
    return f"{100 * gap:.0f}%" if 1 <= gap < 1e4 else f"{100 * gap:.3g}%"
