"""Cascades of filters, each fed what the one before rejects. Labels are row numbers.

Every row that is in none of the first j + 1 layers scores at most ``layers[j].reach`` against
layer j. A cascade has fewer layers than asked for only if it has rejected nothing.
"""

from collections.abc import Sequence

import numpy as np

from daskcore.kernels.extent_filter import Filter
from daskcore.kernels.extent_form import Rule
from daskcore.kernels.rows import Rows, take


def extend_cascade(
    layers: Sequence[Filter], rows: Rows, rule: Rule, depth: int, first_label: int = 0
) -> list[Filter]:
    """Feed rows in arrival order. The given filters are changed."""
    layers, free = list(layers), np.ones(rows.shape[0], dtype=bool)
    for level in range(depth):
        if not free.any():
            break
        if level == len(layers):
            layers.append(Filter.empty(rule, rows))
        layers[level].take_in_order(rows, free, first_label)
        _keep_one_at_least(layers[level], rows, free, first_label)
    return layers


def reduce_cascade(
    rows: Rows, rule: Rule, depth: int, size: int | None, children: Sequence[Sequence[Filter]] = ()
) -> list[Filter]:
    """A cascade chosen largest score first, on plain rows or on the stacked rows of cascades.

    Layer j covers what layer j of each child rejected. Without a budget it takes rows of the
    child until the child's own reach or the rule's threshold holds again, so that no bound
    weakens from merge to merge. With a budget, the reach grows instead.
    """
    free = np.full(rows.shape[0], not children)
    layers: list[Filter] = []
    for level in range(depth):
        peers = [child[level] for child in children if level < len(child)]
        for peer in peers:
            free[peer.labels] = True
        if not free.any():
            break
        layer = Filter.empty(rule, rows)
        room = None if size is None else (size - sum(map(len, layers))) // (depth - level)
        if room is not None and np.count_nonzero(free) <= room:
            layer.keep(take(rows, np.flatnonzero(free)), np.flatnonzero(free))
            free[:] = False
        else:
            layer.take_largest(rows, free, room)
            _keep_one_at_least(layer, rows, free)
        if peers := [peer for peer in peers if peer.reach > 0]:
            if size is None:
                target = max(rule.threshold, *(peer.reach for peer in peers))
                for peer in sorted(peers, key=len, reverse=True):
                    layer.cover(peer, target)
                free[layer.labels] = False
            rejected = layer.form.scores(take(rows, np.flatnonzero(free))).max(initial=0.0)
            layer.reach = max(min(layer.reach, float(rejected)), *map(layer.reach_over, peers))
        layers.append(layer)
    return layers


def _keep_one_at_least(layer: Filter, rows: Rows, free: np.ndarray, first_label: int = 0) -> None:
    """Rows of zeros never score, but a summary without rows would be of no use to solvers."""
    if len(layer) == 0:
        first = np.argmax(free, keepdims=True)
        layer.keep(take(rows, first), first_label + first)
        free[first] = False
