"""The rows of one term: a Zarr group that only grows, and is rebuilt from its intact rows if damaged."""

from __future__ import annotations

import re
import shutil
from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from multileap.estimator.summary import Array
from multileap.run.files import read_file, replace_file
from multileap.run.layout import Key, RowLayout, group_file, read_block, write_rows

# Rows are found through the blocks that hold each stretch of this many indices, which keeps the index small.
INDEX_STRETCH = 256


class TermTable:
    def __init__(self, path: Path, layout: RowLayout, salt: int) -> None:
        self.path = path
        self.salt = salt  # of the checksums, so that no row passes for one of another problem or term
        self.samples = 0
        self.damaged = False
        self.tail: dict[Key, Array] = {}  # the last, partly filled block, and all that is not yet written
        self._layout = layout
        self._tail_start = 0
        self._written = 0
        self._blocks: dict[tuple[int, int], set[int]] = defaultdict(set)

    def scan(self) -> None:
        """Index the intact rows, and note whether anything is amiss."""
        rows: dict[Key, Array] = {}
        end = 0
        for block in self._block_numbers():
            rows = {}
            for position, row in self._intact_rows(block):
                rows[self._layout.key(row)] = row
                end = position + 1
            self._index(block, rows)
            self._written += len(rows)
            self.samples += sum(count for _, _, count in rows)
        in_tail = end % self._layout.block_rows
        self.damaged = not 0 < self._written == end or not self._has_metadata() or len(rows) < in_tail
        if in_tail and not self.damaged:
            self.tail = rows
        self._tail_start = self._written - len(self.tail)

    def blocks_near(self, key: Key) -> list[int]:
        """The blocks that may hold the row, if the tail does not."""
        return sorted(self._blocks.get((key[0], key[1] // INDEX_STRETCH), ()))

    def rows_in(self, block: int) -> dict[Key, Array]:
        return {self._layout.key(row): row for _, row in self._intact_rows(block)}

    def append(self, row: Array) -> None:
        self.tail[self._layout.key(row)] = row
        self.samples += int(row[0])

    def flush(self) -> list[int]:
        """Write the new rows, and return the blocks that changed. Safe to repeat if cut short."""
        total = self._tail_start + len(self.tail)
        if total == self._written:
            return []
        rows = np.array(list(self.tail.values()))
        write_rows(self.path, self._tail_start, self._layout.split(rows))
        for array in reversed(self._layout.arrays):  # `count` last
            replace_file(self.path / array.name / "zarr.json", array.metadata_file(total))
        if not self._written:
            replace_file(self.path / "zarr.json", group_file())
        return self._retire_full_blocks(total)

    def repaired(self, workshop: Path) -> TermTable:
        """Put a copy of the intact rows in this group's place. See `recover` for a crash on the way."""
        copy = TermTable(workshop / "new", self._layout, self.salt)
        shutil.rmtree(copy.path, ignore_errors=True)
        for block in self._block_numbers():
            for _, row in self._intact_rows(block):
                copy.append(row)
            copy.flush()
        workshop.mkdir(exist_ok=True)
        self.path.rename(workshop / self.path.name)
        if copy.samples:
            copy.path.rename(self.path)
        copy.path = self.path
        shutil.rmtree(workshop)
        return copy

    @staticmethod
    def recover(workshop: Path, root: Path) -> None:
        """Put back a group that a repair had moved aside and not yet replaced."""
        for group in workshop.glob("*-*"):
            if not (root / group.name).exists():
                group.rename(root / group.name)
        shutil.rmtree(workshop, ignore_errors=True)

    def _retire_full_blocks(self, total: int) -> list[int]:
        length = self._layout.block_rows
        keys = list(self.tail)
        first, full = self._tail_start // length, len(keys) // length
        for offset in range(full):
            self._index(first + offset, keys[offset * length : (offset + 1) * length])
        tail = {key: self.tail[key] for key in keys[full * length :]}
        self.tail, self._tail_start, self._written = tail, (first + full) * length, total
        return list(range(first, first + full + 1))

    def _index(self, block: int, keys: Iterable[Key]) -> None:
        for replicate, index, _ in keys:
            self._blocks[replicate, index // INDEX_STRETCH].add(block)

    def _block_numbers(self) -> list[int]:
        matches = (re.fullmatch(r"c\.(\d+)\.0", file.name) for file in self.path.glob("ledger/c.*"))
        return sorted(int(match[1]) for match in matches if match)

    def _intact_rows(self, block: int) -> Iterator[tuple[int, Array]]:
        length = self._layout.block_rows
        parts = [part for part in read_block(self.path, self._layout.arrays, block) if part is not None]
        if len(parts) < len(self._layout.arrays):
            return
        rows = np.hstack([part.reshape(length, -1) for part in parts], dtype="<f8")
        for offset in np.flatnonzero(rows[:, 0] > 0).tolist():
            if self._layout.is_intact(rows[offset], self.salt):
                yield block * length + offset, rows[offset]

    def _has_metadata(self) -> bool:
        return read_file(self.path / "zarr.json") == group_file() and all(
            read_file(self.path / array.name / "zarr.json") == array.metadata_file(self._written)
            for array in self._layout.arrays
        )
