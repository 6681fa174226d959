"""Reads a compiled device tree."""

from __future__ import annotations

import struct
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

BEGIN_NODE, END_NODE, PROPERTY, END = 1, 2, 3, 9


@dataclass(eq=False)
class Node:
    name: str
    parent: Node | None
    properties: dict[str, bytes] = field(default_factory=dict)

    def lineage(self) -> Iterator[Node]:
        yield self
        if self.parent:
            yield from self.parent.lineage()

    def path(self) -> str:
        return "/".join(reversed([node.name for node in self.lineage()])) or "/"

    def strings(self, name: str) -> list[str]:
        return self.properties.get(name, b"").decode().split("\0")[:-1]

    def cells(self, name: str) -> list[int]:
        return [cell for (cell,) in struct.iter_unpack(">I", self.properties.get(name, b""))]

    def is_enabled(self) -> bool:
        return all(node.strings("status") in ([], ["okay"]) for node in self.lineage())


def read_tree(file: Path) -> dict[str, Node]:
    """Every node, by its path."""
    blob = file.read_bytes()
    at, names = struct.unpack_from(">II", blob, 8)

    def text(start: int) -> str:
        return blob[start : blob.index(0, start)].decode()

    nodes: list[Node] = []
    open_nodes: list[Node] = []
    while (token := struct.unpack_from(">I", blob, at)[0]) != END:
        at += 4
        if token == BEGIN_NODE:
            nodes.append(Node(text(at), open_nodes[-1] if open_nodes else None))
            open_nodes.append(nodes[-1])
            at += len(nodes[-1].name) + 1
        elif token == PROPERTY:
            size, name = struct.unpack_from(">II", blob, at)
            open_nodes[-1].properties[text(names + name)] = blob[at + 8 : at + 8 + size]
            at += 8 + size
        elif token == END_NODE:
            open_nodes.pop()
        at += -at % 4
    return {node.path(): node for node in nodes}
