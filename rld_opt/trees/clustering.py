"""Grouping scenario paths into the nodes of a tree, level by level, on what is known by then."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from rld_opt.arrays import Floats, Ints, sums
from rld_opt.trees.arguments import Arguments
from rld_opt.trees.sample import Sample

Leaves = tuple[Floats, Floats]
"""The children of a node: a row of values for each, and their probabilities."""

_MOST_ROUNDS = 30


@dataclass(frozen=True, eq=False)
class UpperLevels:
    """The levels of a tree above its leaves."""

    parent: Ints
    probability: Floats
    groups: list[Ints]
    """For each node of the lowest level, which are the last nodes, the paths that it holds."""

    @property
    def lowest(self) -> Ints:
        """The nodes of the lowest level."""
        return np.arange(self.parent.size - len(self.groups), self.parent.size)

    def with_leaves(self, leaves: Sequence[Leaves]) -> Arguments:
        """The tree in which each node of the lowest level has those `leaves`."""
        demands, chances = zip(*leaves, strict=True)
        unknown = np.full((self.parent.size, demands[0].shape[1]), np.nan)
        counts = [each.size for each in chances]
        return {
            "parent": np.append(self.parent, np.repeat(self.lowest, counts)),
            "probability": np.concatenate([self.probability, *chances]),
            "demand": np.concatenate([unknown, *demands]),
        }

    def with_paths(self, paths: Floats, weights: Floats) -> Arguments:
        """The tree in which each of the `paths` is a leaf, in the order of `groups`."""
        return self.with_leaves(
            [(paths[at], weights[at] / weights[at].sum()) for at in self.groups]
        )

    def sample(self, paths: Floats, weights: Floats) -> Sample:
        """All `paths`, each below the node that holds it."""
        return Sample(
            np.repeat(self.lowest, [group.size for group in self.groups]),
            np.concatenate([weights[group] / weights[group].sum() for group in self.groups]),
            paths[np.concatenate(self.groups)],
        )


def grow(seen: Iterable[Floats], branches: Sequence[int], weights: Floats) -> UpperLevels:
    """Split the paths again and again. For each level, `seen` has a row of what a path shows.

    Paths that have shown the same stay together, so no node knows the future (definition 5).
    """
    parent, probability, groups = [-1], [1.0], [np.arange(weights.size)]
    for points, count in zip(seen, branches, strict=True):
        first, below = len(parent) - len(groups), []
        for node, paths in enumerate(groups, first):
            label = cluster(points[paths], weights[paths], count)
            mass = sums(label, weights[paths])
            parent += [node] * mass.size
            probability += (mass / mass.sum()).tolist()
            order = np.argsort(label, kind="stable")
            below += np.split(paths[order], np.cumsum(np.bincount(label))[:-1])
        groups = below
    return UpperLevels(np.array(parent), np.array(probability), groups)


def split_evenly(points: Floats, groups: Ints, count: int) -> Ints:
    """Each row of `groups` cut into `count` equal rows, across the longest axis of its `points`."""
    while count > 1:
        parts = count if count % 2 else 2
        weights = np.ones(groups.shape[1])
        along = [_along_longest_axis(own - own.mean(axis=0), weights) for own in points[groups]]
        groups = np.take_along_axis(groups, np.argsort(along, axis=1, kind="stable"), axis=1)
        groups, count = groups.reshape(len(groups) * parts, -1), count // parts
    return groups


def reduced(paths: Floats, weights: Floats, count: int) -> Leaves:
    """At most `count` paths that stand for all, with the same mean and nearly the same spread.

    The mean of a cluster of long paths is far calmer than its members, and spread is what a risk
    premium pays for. So the clusters only say who ranks where in each period.
    """
    label = cluster(paths, weights, count)
    chances = sums(label, weights) / weights.sum()
    member = np.unique(label, return_index=True)[1]
    if (paths == paths[member[label]]).all():
        return paths[member], chances
    return sliced(paths, weights, _means(paths, weights, label), chances), chances


def sliced(paths: Floats, weights: Floats, ranks: Floats, chances: Floats) -> Floats:
    """In each period, the means of slices of the sorted values of `paths`, as wide as `chances`.

    The lowest slice goes to the row that is lowest in `ranks`, and so on.
    """
    order = np.argsort(paths, axis=0, kind="stable")
    values, widths = np.take_along_axis(paths, order, axis=0), weights[order] / weights.sum()
    upper = np.cumsum(widths, axis=0)
    lower, means = upper - widths, np.empty(ranks.shape)
    low, periods = np.zeros(paths.shape[1]), np.arange(paths.shape[1])
    for rows in np.argsort(ranks, axis=0, kind="stable"):
        high = low + chances[rows]
        share = np.maximum(np.minimum(upper, high) - np.maximum(lower, low), 0)
        # A slice too thin for the running sum to tell takes the value at its edge.
        edge = values[np.count_nonzero(upper[:-1] <= low, axis=0), periods]
        excess, mass = (share * (values - edge)).sum(axis=0), share.sum(axis=0)
        means[rows, periods] = edge + excess / np.where(mass > 0, mass, 1)
        low = high
    return means


def cluster(points: Floats, weights: Floats, count: int) -> Ints:
    """Weighted k-means: a label from 0 for each row, with at most `count` labels and none unused.

    SciPy's takes no weights and starts at random. This starts by halving the widest cluster.
    """
    label = np.zeros(len(points), np.intp)
    if count == 1 or not points.size:
        return label
    points, which = _distinct(points)
    if len(points) <= count:
        return which
    weights = sums(which, weights)
    points = points - np.average(points, axis=0, weights=weights)
    label = _halved(points, weights, count)
    for _ in range(_MOST_ROUNDS):
        centres = _means(points, weights, label)
        nearest = np.argmax(points @ centres.T - (centres**2).sum(axis=1) / 2, axis=1)
        if (nearest == label).all() or np.unique(nearest).size < len(centres):
            break
        label = nearest
    return label[which]


def _distinct(points: Floats) -> tuple[Floats, Ints]:
    """The rows that differ, in an order of their own, and which of them each row is."""
    order = np.lexsort(points.T[::-1])
    ranked = points[order]
    new = np.append(True, (ranked[1:] != ranked[:-1]).any(axis=1))
    which = np.empty(order.size, np.intp)
    which[order] = np.cumsum(new) - 1
    return ranked[new], which


def _halved(points: Floats, weights: Floats, count: int) -> Ints:
    """Labels from cutting the cluster of the largest variance across its longest direction."""

    def offsets(rows: Ints) -> Floats:
        return np.asarray(points[rows] - np.average(points[rows], axis=0, weights=weights[rows]))

    def variance(rows: Ints) -> float:
        return float(weights[rows] @ (offsets(rows) ** 2).sum(axis=1)) if rows.size > 1 else -1.0

    clusters, variances = [np.arange(len(points))], [0.0]
    while len(clusters) < count:
        rows = clusters.pop(widest := int(np.argmax(variances)))
        along = _along_longest_axis(offsets(rows), weights[rows])
        cut = np.clip(np.count_nonzero(along < 0), 1, rows.size - 1)
        halves = np.split(rows[np.argsort(along, kind="stable")], [cut])
        clusters += halves
        variances[widest : widest + 1] = []
        variances += map(variance, halves)
    label = np.empty(len(points), np.intp)
    for number, rows in enumerate(clusters):
        label[rows] = number
    return label


def _along_longest_axis(offsets: Floats, weights: Floats) -> Floats:
    """Each row's first principal component, by a few rounds of power iteration."""
    along = offsets @ offsets[np.argmax(weights * (offsets**2).sum(axis=1))]
    for _ in range(8):
        along = offsets @ ((weights * along / (np.abs(along).max() or 1.0)) @ offsets)
    return np.asarray(along)


def _means(points: Floats, weights: Floats, label: Ints) -> Floats:
    order, counts = np.argsort(label, kind="stable"), np.bincount(label)
    totals = np.add.reduceat((points * weights[:, None])[order], np.cumsum(counts) - counts)
    return np.asarray(totals / sums(label, weights)[:, None])
