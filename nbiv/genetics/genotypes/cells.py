"""The numbers in a VCF line's cells.

htslib parses every field of every cell, which on a VCF of GT and DS takes over twice as long as
all of `plink2 --score`. This reads one field, of the people who need it.
"""

import numpy as np
from numpy.typing import NDArray

from nbiv.arrays import Ints
from nbiv.compile import kernel
from nbiv.genetics.genotypes.fields import ABSENT, MISSING, Values

NEWLINE, COLON, COMMA, SLASH, BAR, DOT, PLUS, MINUS, ZERO = b"\n:,/|.+-0"
A, E, N, LOWER = *b"aen", 0x20


@kernel
def read_field(text: NDArray[np.uint8], starts: Ints, field: int, out: Values) -> int:
    """Fill the (values, cells) array `out` from the field with this number, from 0.

    Each cell begins at one of `starts` and ends in a tab or a newline. Too many values count as
    missing. Returns the place of the first cell that is no list of numbers, or else -1.
    """
    out[:] = ABSENT
    one = np.uint64(1)  # an unsigned index spares a check each byte
    for cell, start in enumerate(starts):
        at, skipped, count = np.uint64(start), 0, 0
        while skipped < field and text[at] > NEWLINE:
            skipped += text[at] == COLON
            at += one
        if text[at] in (SLASH, BAR):  # a GT may start so since version 4.4
            at += one
        while skipped == field:
            value, at = _number(text, at)
            if count < len(out):
                out[count, cell] = value
            else:
                out[0, cell] = MISSING
            count += 1
            if text[at] == COLON or text[at] <= NEWLINE:
                break
            if text[at] not in (COMMA, SLASH, BAR):
                return cell
            at += one
    return -1


@kernel
def _number(text: NDArray[np.uint8], at: np.uint64) -> tuple[float, np.uint64]:
    """The number that starts here, and where it ends. `.`, `NA` and `nan` are MISSING."""
    one, sign = np.uint64(1), -1.0 if text[at] == MINUS else 1.0
    if text[at] in (MINUS, PLUS):
        at += one
    value, scale, digits = 0.0, 1.0, 0
    while 0 <= text[at] - ZERO <= 9:
        value, digits, at = 10 * value + (text[at] - ZERO), digits + 1, at + one
    if text[at] == DOT:
        at += one
        while 0 <= text[at] - ZERO <= 9:
            value, digits, at = 10 * value + (text[at] - ZERO), digits + 1, at + one
            scale *= 10
    if not digits:
        while text[at] | LOWER == N or text[at] | LOWER == A:
            at += one
        return float(MISSING), at
    if text[at] | LOWER == E:
        exponent, direction = 0.0, 1.0 if text[at + one] == MINUS else -1.0
        at += np.uint64(2 if text[at + one] in (MINUS, PLUS) else 1)
        while 0 <= text[at] - ZERO <= 9:
            exponent, at = 10 * exponent + (text[at] - ZERO), at + one
        scale *= 10 ** (direction * exponent)
    return sign * value / scale, at
