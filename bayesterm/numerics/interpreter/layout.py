"""Where a program's values and adjoints lie in memory. Rows share cells wherever their lives do not overlap.

A gradient mostly waits for memory, and most rows are soon done with. A value stays only if the sweep back reads it.
"""

from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from bayesterm.numerics.interpreter import machine as m
from bayesterm.numerics.types import Indices

CACHE_LINE = 8
_LEAST_SHARED = 32
_OPERANDS = [2, 3, 5]


class Layout(NamedTuple):
    """The machine's code and table, and the addresses (2, count) of the wanted values and of their adjoints."""

    code: Indices
    table: Indices
    wanted: Indices


def lay_out(code: Indices, table: Indices, wanted: Indices, inputs: int, kernel_inputs: Mapping[int, int]) -> Layout:
    """From instructions of seven columns, in which each variable has its own address. The inputs follow the constants.

    Each gather's indices must be followed by room for as many. `kernel_inputs` holds the length of each kernel's
    input, by its record.
    """
    first, table, lines = int(table[m.CONSTANTS]), table.copy(), np.arange(len(code))
    starts, lengths = code[:, _OPERANDS], _lengths(code, kernel_inputs)
    variable = starts >= first
    blocks = _Blocks(np.r_[first, starts[variable]], np.r_[max(inputs, 1), lengths[variable]], first)
    gathers = [(line, slice(at, at + n)) for line, (_, n, *_, at) in _lines_of(m.GATHER, code)]
    blocks.use(starts, np.c_[lines, lines, lines])
    for line, indices in gathers:
        blocks.use(table[indices], line)
    blocks.use(np.array([first]), -1)
    blocks.use(np.r_[first, wanted], len(code))

    values, end = blocks.placed(first, starts[_read_backwards(code, variable)])
    spare = end + int(lengths[~variable].max(initial=1))  # the constants' adjoints, which nothing reads
    adjoints, table[m.WORK] = blocks.placed(spare, starts[:0, 0])

    def moved(addresses: Indices) -> Indices:
        at = blocks.of(addresses)
        within = addresses - blocks.starts[at]
        return np.where(addresses < first, [addresses, end + 0 * at], [values[at] + within, adjoints[at] + within])

    for _, indices in gathers:
        table[indices.start : 2 * indices.stop - indices.start] = moved(table[indices]).ravel()
    code = np.c_[code, starts]
    code[:, _OPERANDS], code[:, 7:] = moved(starts)
    table[[m.VALUES, m.INPUT_ADJOINTS]] = end, spare
    table[[m.RESULT, m.RESULT_ADJOINT]] = moved(np.r_[wanted, 0][:1])[:, 0]
    return Layout(np.ascontiguousarray(code), table, np.ascontiguousarray(moved(wanted)))


def _lines_of(operation: int, code: Indices) -> list[tuple[int, list[int]]]:
    return [(line, code[line].tolist()) for line in np.flatnonzero(code[:, 0] == operation).tolist()]


def _lengths(code: Indices, kernel_inputs: Mapping[int, int]) -> Indices:
    """(lines, 3): how many cells out, a and b span."""
    operation, n = code[:, 0], code[:, 1]
    strided = np.isin(operation, (m.GATHER, m.KERNEL), invert=True)
    lengths = np.where(np.c_[operation != m.DOT, strided & (code[:, 4] > 0), strided & (code[:, 6] > 0)], n[:, None], 1)
    for line, (*_, record) in _lines_of(m.KERNEL, code):
        lengths[line, 1] = kernel_inputs[record]
    return lengths


def _read_backwards(code: Indices, variable: np.ndarray) -> np.ndarray:
    """(lines, 3): whether the gradient needs the values of out, a and b."""
    operation = code[:, 0]
    product = np.isin(operation, (m.MULTIPLY, m.ACCUMULATE, m.DOT))
    curved = (operation == m.KERNEL) | (operation >= m.RECIPROCAL)
    return np.c_[curved, curved | product & variable[:, 2], curved | product & variable[:, 1] | (operation == m.MASK)]


class _Blocks:
    """The runs of cells that must stay together, since rows span them, and the first and last line that uses each."""

    def __init__(self, starts: Indices, lengths: Indices, first: int) -> None:
        order = np.argsort(starts, kind="stable")
        starts, reach = starts[order], np.maximum.accumulate((starts + lengths)[order])
        opens = np.r_[True, starts[1:] >= reach[:-1]]
        self.first, self.starts, self.sizes = first, starts[opens], reach[np.roll(opens, -1)] - starts[opens]
        self.born, self.last = np.full(len(self.starts), np.iinfo(np.int64).max), np.full(len(self.starts), -1)

    def of(self, addresses: Indices) -> Indices:
        return np.searchsorted(self.starts, addresses, "right") - 1

    def use(self, addresses: Indices, lines: Indices | int) -> None:
        variable = addresses >= self.first
        at, lines = self.of(addresses[variable]), np.broadcast_to(lines, addresses.shape)[variable]
        np.minimum.at(self.born, at, lines)
        np.maximum.at(self.last, at, lines)

    def placed(self, start: int, lasting: Indices) -> tuple[Indices, int]:
        """Each block's address from `start` on, and the end of all. Those with `lasting` cells pass them to no other.

        The inputs come first, then the short blocks. The others begin at whole cache lines.
        """
        long, last = self.sizes >= _LEAST_SHARED, self.last.copy()
        long[0], last[self.of(lasting[lasting >= self.first])] = False, last[0]
        ends = start + np.cumsum(self.sizes * ~long)
        places, end, sizes = ends - self.sizes, _whole_lines(int(ends[-1])), self.sizes.tolist()
        events = [(int(self.born[i]), False, i) for i in np.flatnonzero(long).tolist()]
        free: dict[int, list[int]] = defaultdict(list)
        for _, done, i in sorted(events + [(int(last[i]), True, i) for *_, i in events]):
            size = _whole_lines(sizes[i])
            if done:
                free[size].append(places[i])
            elif free[size]:
                places[i] = free[size].pop()
            else:
                places[i], end = end, end + size
        return places, end


def _whole_lines(cells: int) -> int:
    return -(-cells // CACHE_LINE) * CACHE_LINE
