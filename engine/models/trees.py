"""LightGBM's trees as an array that a kernel can walk. A call to LightGBM costs far more than the walk."""

import numpy as np

from tickratio.engine.compiled import small_kernel
from tickratio.engine.records import record

# Up to the `threshold`, a row goes to the first of `children`. A leaf has none, and its value as `threshold`.
NODE = record(threshold="f8", feature="u4", children=("u4", 2), is_leaf="?")
_CATEGORICAL = 1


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
        nodes += [(float(value), 0, (0, 0), True) for value in tree["leaf_value"]]
    return np.array(nodes, NODE), np.array(roots, np.uint32)


def _has(tree: dict[str, list[str]], split: int, category: int) -> bool:
    """Each categorical split has a set of bits, in words of 32."""
    first, stop = map(int, tree["cat_boundaries"][split : split + 2])
    word = first + category // 32
    return word < stop and bool(int(tree["cat_threshold"][word]) >> category % 32 & 1)


@small_kernel
def log_odds_of(nodes: np.ndarray, roots: np.ndarray, row: np.ndarray) -> float:
    total = 0.0
    for at in roots:
        while not nodes[at].is_leaf:
            at = nodes[at].children[np.uint64(row[nodes[at].feature] > nodes[at].threshold)]
        total += nodes[at].threshold
    return total
