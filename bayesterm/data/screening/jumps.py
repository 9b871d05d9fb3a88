"""Quotes that jump: one maturity away from its neighbours, or a whole curve away from its own past.

A jump's strength is its size over the largest move that a market is taken to make. That limit is a floor, which the
crises of 1979-82, 2008 and 2020 stay under, or a multiple of the usual move at the time if that is more.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bayesterm.data.screening.curves import BP, Curve, Suspect, outside
from bayesterm.numerics.types import Indices

_LONE_FLOOR, _LONE_FLOOR_BY_DISTANCE = 40 * BP, 50 * BP
"""The limit of a move that no neighbour shares, and what it gains for each unit of log maturity to the nearest one."""

_CURVE_FLOOR = 200 * BP
"""The limit of any move."""

_SLIP_WEIGHT, _SLIP_MISS = 1.7, 0.25
"""A first or last quote's jump counts so much more if swapped digits, a sign or a point explain all but that share."""

_LONE_USUAL_MOVES, _CURVE_USUAL_MOVES = 6.0, 10.0
_WINDOW, _LEAST_MOVES = 24, 6
"""The usual move is the median of so many on each side. Of fewer than the least, two wrong ones could set it."""

_LONGEST_RUN = 5
"""A mistake lasts for at most so many quotes. A level that lasts longer is taken to be confirmed."""

_RETURNING = 0.7
"""A jump that is taken back needs only this strength, unless it lifts the whole curve, as a crisis can."""

_CLEAR_LONE, _CLEAR_CURVE = 2.0, 4.0
"""From these strengths a jump is no market's move, even if no later quote contradicts it."""

_SHARED = 0.1
"""A mistake takes in the maturities that jump the same way by this share of the worst jump, or all if most do."""


class _Jump(NamedTuple):
    """The move from a column's quote number `after - 1` to its quote number `after`."""

    after: int
    size: float
    strength: float


class _Run(NamedTuple):
    """A column's rows that lie beyond a jump, the row that they are held against, and what follows them."""

    rows: Indices
    beside: int
    jump: _Jump
    outcome: str  # "returns", "stays", or "ends" for the first or last quotes


def lone_jumps(curve: Curve) -> Iterator[Suspect]:
    """Quotes that move while the nearby maturities do not."""
    for column in range(len(curve.places)):
        for run in list(_runs(curve, column, lone=True)):
            clear = run.outcome == "returns" or run.outcome == "ends" and run.jump.strength >= _CLEAR_LONE
            yield curve.suspect(run.rows, [column], f"{_moved(run)}, unlike the nearby maturities", clear)


def curve_jumps(curve: Curve) -> Iterator[Suspect]:
    """Quotes that move too far, whatever the other maturities do.

    A currency crisis can lift a curve for a short time, so that is doubtful. Nothing lowers one so far and so briefly.
    """
    runs = [(column, run) for column in range(len(curve.places)) for run in _runs(curve, column, lone=False)]
    for column, run in sorted(runs, key=lambda found: -found[1].jump.strength):
        moves = curve.levels[run.rows[0]] - curve.levels[run.beside]
        if np.isfinite(moves[column]):  # or else a stronger jump has taken it in
            dips = run.outcome == "returns" and run.jump.size < 0
            clear = dips or run.outcome != "stays" and run.jump.strength >= _CLEAR_CURVE
            shared = moves / moves[column] > _SHARED
            whole = 2 * shared.sum() > np.isfinite(moves).sum()
            yield curve.suspect(run.rows, np.flatnonzero(shared | whole), _moved(run), clear)


def _moved(run: _Run) -> str:
    if run.outcome == "returns":
        return "a jump that is taken back"
    if run.outcome == "stays":
        return "a jump that stays"
    return f"a jump from the {'previous' if run.beside < run.rows[0] else 'next'} quote"


def _runs(curve: Curve, column: int, lone: bool) -> Iterator[_Run]:
    rows = np.flatnonzero(np.isfinite(curve.levels[:, column]))
    levels, longest = curve.levels[rows, column], min(_LONGEST_RUN, len(rows) // 2)
    jumps = _jumps(curve, column, rows, lone)
    while jumps:
        at, size, strength = jump = jumps.pop(0)
        if back := next((later for later in jumps[:_LONGEST_RUN] if _takes_back(jump, later)), None):
            jumps, strength = [later for later in jumps if later.after > back.after], min(strength, back.strength)
            if lone or size < 0 or strength >= 1:
                yield _Run(rows[at : back.after], rows[at - 1], jump._replace(strength=strength), "returns")
        elif strength >= 1 and len(rows) - at <= longest and ((levels[at:] - levels[at - 1]) / size).min() > 0.5:
            yield _Run(rows[at:], rows[at - 1], jump, "ends")
            return
        elif strength >= 1 and at <= longest and ((levels[at] - levels[:at]) / size).min() > 0.5:
            yield _Run(rows[:at], rows[at], jump, "ends")
        elif strength >= _CLEAR_CURVE:
            yield _Run(rows[at : at + 1], rows[at - 1], jump, "stays")


def _takes_back(jump: _Jump, later: _Jump) -> bool:
    left = abs(jump.size + later.size)
    return later.after - jump.after <= _LONGEST_RUN and left < max(abs(jump.size), abs(later.size)) / 2


def _jumps(curve: Curve, column: int, rows: Indices, lone: bool) -> list[_Jump]:
    """The moves between a column's quotes, which are in those rows, that are strong enough to count."""
    moves, years = np.diff(curve.levels[rows, column]), np.diff(curve.times[rows])
    # Crises are short, so the floors are the same for any step up to a month, and grow slowly beyond.
    growth = curve.allowance(column) * np.maximum(12 * years, 1) ** (1 / 3)
    large = np.flatnonzero(_SLIP_WEIGHT * np.abs(moves) >= _LONE_FLOOR * growth)
    if lone:
        theirs, distances = curve.nearby(curve.levels[rows[large + 1]] - curve.levels[rows[large]], column)
        sizes = outside(moves[large], np.c_[theirs, np.zeros(len(large))])
        floors = (_LONE_FLOOR + _LONE_FLOOR_BY_DISTANCE * np.abs(distances[:, 0])) * growth[large]
        floors = np.maximum(floors, np.fmax.reduce(np.abs(theirs), axis=1))  # NaN without a neighbour
    else:
        sizes, floors = moves[large], _CURVE_FLOOR * growth[large]
    paces, quotes, jumps = np.abs(moves) / np.sqrt(years), curve.quotes[rows, column], []
    counted = _SLIP_WEIGHT * np.abs(sizes) >= floors
    for at, size, floor in zip(large[counted], sizes[counted], floors[counted], strict=True):
        around = np.r_[paces[max(at - _WINDOW, 0) : at], paces[at + 1 : at + 1 + _WINDOW]]
        usual = np.median(around) * np.sqrt(years[at]) if len(around) >= _LEAST_MOVES else 0.0
        strength = abs(size) / max(floor, (_LONE_USUAL_MOVES if lone else _CURVE_USUAL_MOVES) * usual)
        if at == len(moves) - 1 and _is_slip(quotes[-1], quotes[-2]) or at == 0 and _is_slip(quotes[0], quotes[1]):
            strength = max(strength, min(_SLIP_WEIGHT * strength, 1))  # enough for a doubt, and no more
        if strength >= _RETURNING:
            jumps.append(_Jump(at + 1, size, strength))
    return jumps


def _is_slip(quote: float, neighbour: float) -> bool:
    """Whether the quote comes near its neighbour in time once a common typing mistake is undone."""
    units, tenths = divmod(int(abs(quote) * 1000 + 1e-9), 10)  # the digits beside the point of a percentage
    swapped = quote + np.sign(quote) * (tenths - units) * 0.009 * (units < 10)
    mended = np.array([swapped, -quote, 10 * quote, 100 * quote, quote / 10, quote / 100])
    return bool(np.abs(mended - neighbour).min() < _SLIP_MISS * abs(quote - neighbour))
