"""One cached interpreter that runs any lowered graph forwards, and backwards for its gradient.

An instruction is a row (operation, n, out, a, a_stride, b, b_stride), and the adjoints' addresses for out, a and b. It
works on `n` consecutive cells of one flat memory, so that a row of dates costs one dispatch and a vectorised loop. A
stride is 1, or 0 to repeat one cell. Memory holds the values, constants first; then the adjoints; then the kernels'
work space. The gradient is reverse-mode automatic differentiation (Griewank and Walther, 2008).
"""

import math

import numpy as np

from bayesterm.numerics.elementary import digamma, exp, log
from bayesterm.numerics.interpreter.rows import add_product, add_scaled, dot, fill, multiply, scale
from bayesterm.numerics.native import Pointer, advance, call, compiled, inlined, start_of

ADD, SUBTRACT, MULTIPLY, ACCUMULATE, DOT, GATHER, COPY, KERNEL, MASK, LESS, AT_MOST, EQUAL = range(12)
RECIPROCAL, EXP, SQRT, POWER, LOG, LOG1P, EXPM1, SOFTPLUS, SIGMOID, TANH, SIN, COS = range(12, 24)
ERF, ERFC, LOG1MEXP, LOG_GAMMA, ABS, SIGN = range(24, 30)

# Cells at the head of the table of integers; the gathers' indices and the kernels' records follow.
CONSTANTS, VALUES, INPUT_ADJOINTS, WORK, RESULT, RESULT_ADJOINT, HEADER = range(7)
WIDTH = 10


@inlined
def _sign(x: float) -> float:
    return 1.0 if x > 0 else -1.0 if x < 0 else x


@inlined
def _unary(operation: int, x: float) -> float:
    if operation == LOG1P:
        return math.log1p(x)
    if operation == EXPM1:
        return math.expm1(x)
    if operation == SOFTPLUS:
        return (x if x > 0 else 0.0) + (math.log1p(math.exp(-abs(x))) if not abs(x) > 700 else 0.0)
    if operation == SIGMOID:
        return 1 / (1 + math.exp(-x))
    if operation == TANH:
        return math.tanh(x)
    if operation == SIN:
        return math.sin(x)
    if operation == COS:
        return math.cos(x)
    if operation == ERF:
        return math.erf(x)
    if operation == ERFC:
        return math.erfc(x)
    if operation == LOG1MEXP:  # Mächler (2012)
        return math.log1p(-math.exp(x)) if x < -math.log(2.0) else math.log(-math.expm1(x))
    return math.lgamma(x) if operation == LOG_GAMMA else _sign(x)


@inlined
def _slope(operation: int, x: float, y: float) -> float:
    """The derivative of y = operation(x)."""
    if operation == LOG1P:
        return 1 / (1 + x)
    if operation == EXPM1:
        return y + 1
    if operation == SOFTPLUS:
        return 1.0 if x > 40 else -math.expm1(-y)
    if operation == SIGMOID:
        return y * (1 - y)
    if operation == TANH:
        return 1 - y * y
    if operation == SIN:
        return math.cos(x)
    if operation == COS:
        return -math.sin(x)
    if operation == ERF:
        return 2 / math.sqrt(math.pi) * math.exp(-x * x)
    if operation == ERFC:
        return -2 / math.sqrt(math.pi) * math.exp(-x * x)
    if operation == LOG1MEXP:
        return -1 / math.expm1(-x)
    return digamma(x) if x > 0 else digamma(1 - x) - math.pi / math.tan(math.pi * x)


@inlined
def _run_kernel(table: Pointer, row: Pointer, entry: int, memory: Pointer) -> None:
    """A kernel's record is (forward, backward, ints, data, offset of its work space)."""
    record, x, y = advance(table, row[6]), advance(memory, row[3]), advance(memory, row[2])
    work = advance(memory, table[WORK] + record[4])
    call(record[entry], record[2], record[3], x, y, work, advance(memory, row[8]), advance(memory, row[7]))


@compiled
def _forward(code: Pointer, count: int, table: Pointer, memory: Pointer) -> None:
    for line in range(count):
        row = advance(code, WIDTH * line)
        operation, n, sa, sb = row[0], row[1], row[4], row[6]
        out, a, b = advance(memory, row[2]), advance(memory, row[3]), advance(memory, row[5])
        if operation <= SUBTRACT:
            sign = 1.0 if operation == ADD else -1.0
            if n == 1:
                out[0] = a[0] + sign * b[0]
            elif sa and sb:
                add_scaled(n, out, b, sign, a)
            else:
                vector, factor, constant = (a, 1.0, sign * b[0]) if sa else (b, sign, a[0])
                scale(n, out, vector, factor, constant)
        elif operation == MULTIPLY:
            if n == 1:
                out[0] = a[0] * b[0]
            elif sb:
                multiply(n, out, a, b)
            else:
                scale(n, out, a, b[0], -0.0)
        elif operation == ACCUMULATE:
            add_product(n, out, a, b, sb)
        elif operation == DOT:
            out[0] = dot(n, a, b, sb)
        elif operation == GATHER:
            index = advance(table, sb)
            for i in range(n):
                out[i] = memory[index[i]]
        elif operation == COPY:
            if sa:
                scale(n, out, a, 1.0, -0.0)
            else:
                fill(n, out, a[0])
        elif operation == KERNEL:
            _run_kernel(table, row, 0, memory)
        elif operation == MASK:
            for i in range(n):
                out[i] = a[i * sa] if b[i * sb] != 0 else 0.0
        elif operation <= EQUAL:
            for i in range(n):
                x, y = a[i * sa], b[i * sb]
                out[i] = (x < y and operation != EQUAL) or (x == y and operation != LESS)
        elif operation == RECIPROCAL:
            for i in range(n):
                out[i] = 1 / a[i]
        elif operation == EXP:
            for i in range(n):
                out[i] = exp(a[i])
        elif operation == SQRT:
            for i in range(n):
                out[i] = math.sqrt(a[i])
        elif operation == LOG:
            for i in range(n):
                out[i] = log(a[i])
        elif operation == ABS:
            for i in range(n):
                out[i] = abs(a[i])
        elif operation == POWER:
            for i in range(n):
                out[i] = a[i * sa] ** b[i * sb]
        else:
            for i in range(n):
                out[i] = _unary(operation, a[i])


@compiled
def _backward(code: Pointer, count: int, table: Pointer, memory: Pointer) -> None:
    """A zero adjoint passes nothing back, so that an infinite slope in a branch not taken does no harm.

    An adjoint that has been passed back is set to zero, for the next one that takes its cells.
    """
    first = table[CONSTANTS]
    for line in range(count - 1, -1, -1):
        row = advance(code, WIDTH * line)
        operation, n, sa, sb = row[0], row[1], row[4], row[6]
        out, a, b = advance(memory, row[2]), advance(memory, row[3]), advance(memory, row[5])
        g, ga, gb = advance(memory, row[7]), advance(memory, row[8]), advance(memory, row[9])
        if operation == KERNEL:
            _run_kernel(table, row, 1, memory)
        elif n == 1 and g[0] == 0:
            continue
        elif operation <= SUBTRACT:
            sign = 1.0 if operation == ADD else -1.0
            for address, adjoint, stride, factor in ((row[3], row[8], sa, 1.0), (row[5], row[9], sb, sign)):
                if address >= first:
                    if stride and n > 1:
                        add_scaled(n, advance(memory, adjoint), g, factor, advance(memory, adjoint))
                    elif n == 1:
                        memory[adjoint] += factor * g[0]
                    else:
                        memory[adjoint] += factor * dot(n, g, advance(memory, 1), 0)  # cell 1 holds 1.0
        elif operation <= ACCUMULATE and n == 1:
            ga[0] += g[0] * b[0]
            gb[0] += g[0] * a[0]
        elif operation <= ACCUMULATE:
            if row[3] >= first:
                add_product(n, ga, g, b, sb)
            if row[5] >= first:
                if sb:
                    add_product(n, gb, g, a, 1)
                else:
                    gb[0] += dot(n, g, a, 1)
        elif operation == DOT:
            if sb:
                add_scaled(n, ga, b, g[0], ga)
                add_scaled(n, gb, a, g[0], gb)
            else:
                factor = g[0] * b[0]
                for i in range(n):
                    ga[i] += factor
                if row[5] >= first:
                    gb[0] += dot(n, a, g, 0)
        elif operation == GATHER:
            index = advance(table, sb)
            for i in range(n):
                if index[i] >= first:
                    memory[index[n + i]] += g[i]
        elif operation == COPY:
            if sa:
                add_scaled(n, ga, g, 1.0, ga)
            elif row[3] >= first:
                ga[0] += dot(n, g, advance(memory, 1), 0)
        elif operation == MASK:
            for i in range(n):
                ga[i * sa] += g[i] if b[i * sb] != 0 else 0.0
        elif operation <= EQUAL or operation == SIGN:
            pass
        elif operation == RECIPROCAL:
            for i in range(n):
                ga[i] -= g[i] * out[i] * out[i] if g[i] != 0 else 0.0
        elif operation == EXP:
            for i in range(n):
                ga[i] += g[i] * out[i] if g[i] != 0 else 0.0
        elif operation == SQRT:
            for i in range(n):
                ga[i] += 0.5 * g[i] / out[i] if g[i] != 0 else 0.0
        elif operation == LOG:
            for i in range(n):
                ga[i] += g[i] / a[i] if g[i] != 0 else 0.0
        elif operation == ABS:
            for i in range(n):
                ga[i] += g[i] * _sign(a[i]) if g[i] != 0 else 0.0
        elif operation == POWER:
            for i in range(n):
                x, y = a[i * sa], b[i * sb]
                if g[i] != 0 and y != 0:
                    ga[i * sa] += g[i] * y * x ** (y - 1)
                if g[i] != 0 and x != 0 and row[5] >= first:
                    gb[i * sb] += g[i] * out[i] * math.log(x)
        else:
            for i in range(n):
                if g[i] != 0:
                    ga[i] += g[i] * _slope(operation, a[i], out[i])
        if operation != ACCUMULATE:
            if n == 1 or operation == DOT:
                g[0] = 0.0
            else:
                fill(n, g, 0.0)


@compiled
def differentiate(code: np.ndarray, table: np.ndarray, memory: np.ndarray, x: np.ndarray, out: np.ndarray) -> float:
    """The program's first output at the flat inputs `x`; its gradient goes to `out`. NaN if either is not finite."""
    cells, first = start_of(memory), table[CONSTANTS]
    for i in range(len(x)):
        cells[first + i] = x[i]
    _forward(start_of(code), len(code), start_of(table), cells)
    value = cells[table[RESULT]]
    if not math.isfinite(value):
        return math.nan
    for i in range(table[VALUES], table[WORK]):
        cells[i] = 0.0
    cells[table[RESULT_ADJOINT]] = 1.0
    _backward(start_of(code), len(code), start_of(table), cells)
    for i in range(len(x)):
        out[i] = cells[table[INPUT_ADJOINTS] + i]
        if not math.isfinite(out[i]):
            value = math.nan
    return value


@compiled
def evaluate(
    code: np.ndarray, table: np.ndarray, memory: np.ndarray, x: np.ndarray, wanted: np.ndarray, out: np.ndarray
) -> None:
    """For each row of inputs in `x`, put the cells `wanted` into the same row of `out`."""
    cells, first = start_of(memory), table[CONSTANTS]
    for row in range(len(x)):
        for i in range(x.shape[1]):
            cells[first + i] = x[row, i]
        _forward(start_of(code), len(code), start_of(table), cells)
        for i in range(len(wanted)):
            out[row, i] = cells[wanted[i]]
