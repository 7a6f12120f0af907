"""A check of a MATLAB file's structure. SciPy trusts it, and may crash on a damaged one."""

import os
import struct
import zlib
from collections.abc import Iterator
from math import prod
from typing import BinaryIO

HEADER_BYTES = 128
PEEK_BYTES = 1024  # of a compressed element: enough to inflate its 8-byte tag
# The MAT-file format's codes for data types, for array classes, and for the complex flag.
MATRIX, COMPRESSED = 14, 15
DATA_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
CHAR, SPARSE, OPAQUE = 4, 5, 17
NUMERIC = range(6, 16)
COMPLEX = 0x800


def inflated_size(file: BinaryIO) -> int:
    """The bytes that the variables of a version 5 to 7 file claim, from their tags alone."""
    file.seek(0)
    order, total = _byte_order(file.read(HEADER_BYTES)), 0
    while len(start := file.read(PEEK_BYTES)) >= 8:
        kind, size = struct.unpack_from(order + "II", start)
        claimed = _inflated_size(start[8:], order) if kind == COMPRESSED else size
        if (missing := file.seek(8 + size - len(start), 1) - os.fstat(file.fileno()).st_size) > 0:
            raise ValueError(f"{missing:,} bytes of a variable are missing")
        total += claimed
    return total


def check_elements(content: memoryview) -> None:
    """Raise ValueError unless each size in a version 5 to 7 file fits."""
    order = _byte_order(content)
    for kind, body in _elements(content[HEADER_BYTES:], order):
        if kind == COMPRESSED:
            inflated = zlib.decompressobj().decompress(body, _inflated_size(body, order) + 8)
            kind, body = next(_elements(memoryview(inflated), order))
        if kind == MATRIX:
            _check_matrix(body, order)


def _byte_order(content: bytes | memoryview) -> str:
    return "<" if content[HEADER_BYTES - 2 : HEADER_BYTES] == b"IM" else ">"


def _inflated_size(body: bytes | memoryview, order: str) -> int:
    return struct.unpack(order + "II", zlib.decompressobj().decompress(body[:PEEK_BYTES], 8))[1]


def _elements(content: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    start = 0
    while start + 8 <= len(content):
        kind, size = struct.unpack_from(order + "II", content, start)
        if kind >> 16:  # up to four bytes are packed into the tag
            yield kind & 0xFFFF, content[start + 4 : start + 8][: kind >> 16]
            start += 8
            continue
        start += 8
        if size > len(content) - start:
            raise ValueError(f"{size - len(content) + start:,} bytes of a variable are missing")
        yield kind, content[start : start + size]
        start += size + (0 if kind == COMPRESSED else -size % 8)


def _check_matrix(content: memoryview, order: str) -> None:
    """A matrix is its flags, its shape, its name, and then its data or more matrices."""
    if not content:
        return
    parts = list(_elements(content, order))
    (flags,) = struct.unpack_from(order + "I", parts[0][1])
    category = flags & 0xFF
    if category not in (SPARSE, OPAQUE):
        shape = struct.unpack(f"{order}{len(parts[1][1]) // 4}i", parts[1][1])
        if not 0 <= prod(shape) <= len(content):
            raise ValueError(f"a variable of {len(content):,} bytes claims the shape {shape}")
    holds_data = category in (CHAR, SPARSE, *NUMERIC)
    if holds_data and len(parts) < 4 + 2 * (category == SPARSE) + bool(flags & COMPLEX):
        raise ValueError("a variable lacks its data")
    for kind, body in parts:
        if kind == MATRIX and not holds_data:
            _check_matrix(body, order)
        elif kind not in DATA_TYPES:
            raise ValueError(f"a variable has data of the unknown type {kind}")
