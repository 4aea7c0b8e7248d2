"""LightGBM's trees as an array that a kernel can walk. A call to LightGBM costs far more than the walk."""

from typing import Any

import numpy as np

from tickratio.engine.compiled import small_kernel
from tickratio.engine.records import record

# Up to the `threshold`, a row goes to the first of `children`. A leaf leads to itself, and holds its value.
NODE = record(threshold="f8", feature="u4", children=("u4", 2), is_leaf="?")
_CATEGORICAL, _TOGETHER = 1, 4


def nodes_of(text: str, category: int) -> tuple[np.ndarray, np.ndarray]:
    """The nodes of a model's text, and each tree's root. Its categorical feature has this value."""
    nodes: list[tuple[float, int, tuple[int, int], bool]] = []
    roots = []
    for block in text.split("\nTree=")[1:]:
        tree = {key: value.split() for key, _, value in (line.partition("=") for line in block.splitlines())}
        roots.append(root := len(nodes))
        first_leaf = root + int(tree["num_leaves"][0]) - 1
        keys = "threshold", "split_feature", "decision_type", "left_child", "right_child"
        for threshold, feature, kind, *children in zip(*(tree[key] for key in keys), strict=True):
            left, right = (
                root + child if child >= 0 else first_leaf + ~child for child in map(int, children)
            )
            limit = float(threshold)
            if int(kind) & _CATEGORICAL:
                limit = np.inf if _has(tree, int(limit), category) else -np.inf
            nodes.append((limit, int(feature), (left, right), False))
        nodes += [
            (float(value), 0, (at, at), True) for at, value in enumerate(tree["leaf_value"], first_leaf)
        ]
    roots += [empty := len(nodes)] * (-len(roots) % _TOGETHER)
    nodes.append((0.0, 0, (empty, empty), True))
    return np.array(nodes, NODE), np.array(roots, np.uint32)


def _has(tree: dict[str, list[str]], split: int, category: int) -> bool:
    """Each categorical split has a set of bits, in words of 32."""
    first, stop = map(int, tree["cat_boundaries"][split : split + 2])
    word = first + category // 32
    return word < stop and bool(int(tree["cat_threshold"][word]) >> category % 32 & 1)


@small_kernel
def log_odds_of(nodes: np.ndarray, roots: np.ndarray, row: np.ndarray) -> float:
    """Four trees at a time, since each step waits for memory."""
    total = 0.0
    for first in range(0, len(roots), _TOGETHER):
        a, b, c, d = roots[first], roots[first + 1], roots[first + 2], roots[first + 3]
        while not (nodes[a].is_leaf & nodes[b].is_leaf & nodes[c].is_leaf & nodes[d].is_leaf):
            a, b = _next(nodes[a], row), _next(nodes[b], row)
            c, d = _next(nodes[c], row), _next(nodes[d], row)
        total += nodes[a].threshold + nodes[b].threshold + nodes[c].threshold + nodes[d].threshold
    return total


@small_kernel
def _next(node: Any, row: np.ndarray) -> Any:
    return node.children[np.uint64(row[node.feature] > node.threshold)]
