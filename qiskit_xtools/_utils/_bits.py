"""Bit strings of any width, held as rows of 64-bit words with bit 0 first."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

Words = NDArray[np.uint64]


def from_bytes(octets: NDArray[np.uint8]) -> Words:
    """Join rows of little-endian bytes into rows of words."""
    rows, width = octets.shape
    padded = np.zeros((rows, 8 * max(1, -(-width // 8))), dtype=np.uint8)
    padded[:, :width] = octets
    return padded.view("<u8")


def pack(bits: np.ndarray) -> Words:
    """Pack rows of truth values into rows of words."""
    return from_bytes(np.packbits(bits, axis=1, bitorder="little"))


def unpack(words: Words, num_bits: int) -> NDArray[np.bool_]:
    """Undo :func:`pack`."""
    octets = np.ascontiguousarray(words, dtype="<u8").view(np.uint8)
    return np.unpackbits(octets, axis=1, count=num_bits, bitorder="little").view(bool)


def from_ints(numbers: Sequence[int], num_bits: int) -> Words:
    """Turn Python integers into rows of words."""
    width = max(1, -(-num_bits // 8))
    octets = b"".join(number.to_bytes(width, "little") for number in numbers)
    return from_bytes(np.frombuffer(octets, dtype=np.uint8).reshape(len(numbers), width))


def to_ints(words: Words) -> list[int]:
    """Turn rows of words into Python integers."""
    numbers = words[:, 0].astype(object)
    for word in range(1, words.shape[1]):
        numbers |= words[:, word].astype(object) << (64 * word)
    return numbers.tolist()


def transposed(numbers: Sequence[int], num_bits: int) -> list[int]:
    """Return, for each bit, the number whose bit ``k`` is that bit of ``numbers[k]``."""
    bits = unpack(from_ints(numbers, num_bits), num_bits)
    rows = np.packbits(bits.T, axis=1, bitorder="little")
    return [int.from_bytes(row.tobytes(), "little") for row in rows]


def positions(mask: int) -> Iterator[int]:
    """Yield the positions of the set bits, lowest first."""
    while mask:
        lowest = mask & -mask
        yield lowest.bit_length() - 1
        mask ^= lowest


def highest(mask: int) -> int:
    """Return the highest set bit alone, or 0 for 0."""
    return (1 << mask.bit_length()) >> 1


def move(indices: np.ndarray, sources: Sequence[int], targets: Sequence[int]) -> np.ndarray:
    """Copy bit ``sources[k]`` of each index to bit ``targets[k]``, clearing all other bits."""
    by_shift: dict[int, int] = {}
    for source, target in zip(sources, targets, strict=True):
        by_shift[target - source] = by_shift.get(target - source, 0) | 1 << source
    moved = np.zeros_like(indices)
    for shift, mask in by_shift.items():
        moved |= (indices & mask) << shift if shift >= 0 else (indices & mask) >> -shift
    return moved


def deposit(mask: int, bits: Sequence[int]) -> int:
    """Move bit ``k`` of a number of any size to ``bits[k]``."""
    return sum(1 << bits[position] for position in positions(mask))


def gather(words: Words, bits: Sequence[int]) -> NDArray[np.int64]:
    """Read at most 63 chosen bits of each row as one index, ``bits[0]`` lowest."""
    indices = np.zeros(len(words), dtype=np.uint64)
    for word in {bit // 64 for bit in bits}:
        targets = [target for target, bit in enumerate(bits) if bit // 64 == word]
        indices |= move(words[:, word], [bits[target] % 64 for target in targets], targets)
    return indices.view(np.int64)


def subsets(masks: Sequence[int]) -> NDArray[np.int64]:
    """List the XOR of every subset of ``masks``; bit k of the position selects ``masks[k]``."""
    span = np.zeros(1 << len(masks), dtype=np.int64)
    for k, mask in enumerate(masks):
        span[1 << k : 2 << k] = span[: 1 << k] ^ mask
    return span


def submasks(mask: int) -> NDArray[np.int64]:
    """List, in ascending order, every number whose set bits are all in ``mask``."""
    return subsets([1 << bit for bit in positions(mask)])


def look_up(keys: np.ndarray, values: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Return the value of each wanted key, or 0 where the sorted ``keys`` lack it."""
    at = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
    return np.where(keys[at] == wanted, values[at], 0)


def count(words: Words) -> NDArray[np.int64]:
    """Return the number of set bits in each row."""
    return np.bitwise_count(words).sum(axis=-1, dtype=np.int64)


def ranges(starts: np.ndarray, lengths: np.ndarray) -> NDArray[np.int64]:
    """Join the runs of consecutive integers that have these starts and lengths."""
    return np.arange(lengths.sum()) + (starts - lengths.cumsum() + lengths).repeat(lengths)


def signs(masked: np.ndarray) -> NDArray[np.int8]:
    """Return -1 where an odd number of bits is set and +1 elsewhere."""
    return 1 - 2 * (np.bitwise_count(masked) & 1).view(np.int8)


def opens_run(*columns: np.ndarray) -> NDArray[np.bool_]:
    """Mark the first row, and each that differs from the one before in any of ``columns``."""
    opens = np.zeros(len(columns[0]), dtype=bool)
    opens[:1] = True
    for column in columns:
        opens[1:] |= column[1:] != column[:-1]
    return opens


def bitwise(table: np.ndarray, matrices: Sequence[np.ndarray]) -> np.ndarray:
    """Apply a 2 x 2 matrix to each bit of the index of a table's first axis."""
    shape, columns = table.shape, table[0].size
    for bit, matrix in enumerate(matrices):
        table = matrix @ table.reshape(-1, 2, columns << bit)
    return table.reshape(shape)
