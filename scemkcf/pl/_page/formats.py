"""How the page spells numbers. Each is spelled here once, so that no two places can show it differently."""

import math

from ..._result.comparison import SIGNIFICANT, SMALLEST_P


def count(value: float) -> str:
    """Spell a whole number. NaN is left blank."""
    return f"{value:,.0f}" if math.isfinite(value) else ""


def decimal(value: float) -> str:
    """Spell a number with two decimals. NaN is left blank."""
    return f"{value:z.2f}" if math.isfinite(value) else ""


def percent(share: float, decimals: int = 0) -> str:
    """Spell a share as a percentage that is 0% or 100% only if it is exactly that."""
    step = 10.0 ** -(decimals + 2)
    if 0 < share < step:
        return f"<{step:.{decimals}%}"
    if 1 - step < share < 1:
        return f">{1 - step:.{decimals}%}"
    return f"{share:.{decimals}%}" if math.isfinite(share) else ""


def signal(value: float) -> str:
    """Spell a split's signal so that one under 1 is not rounded up to it."""
    return decimal(min(value, 0.99) if value < 1 else value)


def p_value(value: float) -> str:
    """Spell a p-value so that a significant one is not rounded up to the threshold."""
    if value < SMALLEST_P:
        return f"<{SMALLEST_P}"
    if value < 0.001:
        return f"{value:.1e}"
    return f"{min(value, SIGNIFICANT - 0.001) if value < SIGNIFICANT else value:#.2g}" if math.isfinite(value) else ""


def quoted(name: object) -> str:
    """Put a name of the user's in quotation marks."""
    return f"“{name}”"
