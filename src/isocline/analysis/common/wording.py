"""Numbers, lists and tables in words that an ecologist would write."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence


def number(value: float | None, digits: int = 4, log10: float | None = None) -> str:
    """`log10` takes over where the value has left the range of a double."""
    if log10 is not None and abs(log10) > 300:
        power = math.floor(log10)
        return f"{10 ** (log10 - power):.{digits}g}e{power:+d}" if abs(power) < 1e9 else f"10^({log10:.{digits}g})"
    if value is None or math.isnan(value):
        return "-"
    rounded = float(f"{value:.{digits}g}") + 0.0
    return f"{rounded:.{max(digits, 6)}g}".replace("e-0", "e-").replace("e+0", "e+")


def complex_numbers(values: Sequence[complex] | None, digits: int = 4) -> str:
    if values is None:
        return "-"
    shown = (z for z in values if z.imag >= 0)
    return ", ".join(number(z.real, digits) + (f" ± {number(z.imag, digits)}i" if z.imag else "") for z in shown)


def point(state: Mapping[str, float], logs: Mapping[str, float | None] | None = None, digits: int = 4) -> str:
    return ", ".join(f"{name} = {number(value, digits, (logs or {}).get(name))}" for name, value in state.items())


def spans(box: Mapping[str, Sequence[float]]) -> str:
    parts = []
    for name, ends in box.items():
        low, high = map(number, ends)
        parts.append(
            f"{name} = {low}" if low == high else f"{name} from {low} {'up' if high == 'inf' else 'to ' + high}"
        )
    return listed(parts)


def elasticities(by_parameter: Mapping[str, float]) -> str:
    """The largest few. The rest are in the result."""
    names = sorted((name for name, x in by_parameter.items() if abs(x) >= 0.005), key=lambda k: -abs(by_parameter[k]))
    if not names:
        return "no parameter changes its frequency"
    return "its frequency has elasticity " + listed(f"{by_parameter[name]:.2f} to {name}" for name in names[:6])


def listed(items: Iterable[str]) -> str:
    words = list(items)
    return " and ".join(words) if len(words) < 3 else ", ".join(words[:-1]) + " and " + words[-1]


def counted(count: int, singular: str, plural: str = "") -> str:
    words = ["no", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine", "ten"]
    return (
        f"{words[count] if count < len(words) else f'{count:,}'} {singular if count == 1 else plural or singular + 's'}"
    )


def percent(share: float) -> str:
    """Never 0% or 100% unless it is exactly so."""
    if 0 < share < 0.0095:
        return f"{number(100 * share, 1)}%"
    if 0.9905 < share < 1:
        return f"{100 - float(number(100 * (1 - share), 1)):.8g}%"
    return f"{100 * share:.0f}%"


def sentence(text: str) -> str:
    """For text that starts with a word of ours: a name of the user's must keep its case."""
    return text[0].upper() + text[1:] + "."


def table(rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
