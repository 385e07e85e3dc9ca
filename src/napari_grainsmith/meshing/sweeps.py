"""The changes that are tried at each node: collapse an edge, move the node, and flip an edge."""

import numpy as np
from numba import int64

from napari_grainsmith.meshing.cavity import (
    ACROSS,
    CELLS,
    REGION,
    Cavity,
    clear,
    face_of,
    find_rim,
    find_walls,
    fits,
    gather,
    move,
    new_cost,
    old_elements,
    old_walls,
    refill,
)
from napari_grainsmith.meshing.energy import QUALITY_SCALE, tetrahedron, wall_cost
from napari_grainsmith.meshing.target import Target
from napari_grainsmith.meshing.vectors import (
    Vector,
    apart,
    dot,
    loop,
    minus,
    plus,
    row,
    step,
    times,
)

_GAIN = 1e-7  # far above rounding, so that no change is made back and forth
_POOR = 0.6  # a judgement: flipping better elements takes time, and gains little
_TRIES = 2  # edges to try at each node. More only make the first rounds slower


@loop
def sweep(
    cavity: Cavity,
    target: Target,
    chosen: np.ndarray,
    price: float,
    salt: int,
    collapsing: bool,
    flipping: bool,
) -> None:
    """Try the changes at each chosen node. ``salt`` varies which edges are tried."""
    for node in chosen:
        for attempt in range(_TRIES if collapsing else 0):
            if not _star(cavity, node):
                break
            other = _short_edge(cavity, node, salt * _TRIES + attempt)
            if _collapse(cavity, target, node, other, price):
                break
        if _star(cavity, node):
            _relax(cavity, target, node, price)
            if flipping:
                _flip_worst(cavity, target, node, price)
    clear(cavity)


@step
def _star(cavity: Cavity, node: int) -> bool:
    clear(cavity)
    return cavity.homes[node] >= 0 and gather(cavity, int64(cavity.homes[node]), node, node)


@step
def _short_edge(cavity: Cavity, node: int, salt: int) -> int:
    best, least, point = node, np.inf, row(cavity.nodes, node)
    for n in range(cavity.counts[CELLS]):
        for corner in range(4):
            other = int64(cavity.cells[cavity.members[n], corner])
            luck = (
                (other + 1009 * salt) * (other ^ (40503 * node + salt)) * 2654435761 >> 20
            ) & 255
            score = apart(point, row(cavity.nodes, other)) * (64 + luck)
            if other != node and score < least:
                best, least = other, score
    return best


@step
def _regions_at(cavity: Cavity, node: int) -> int:
    """Count roughly how many regions meet at a node of the cavity."""
    seen = 0
    for n in range(cavity.counts[CELLS]):
        cell = np.uint64(cavity.members[n])
        for corner in range(4):
            if cavity.cells[cell, corner] == node:
                seen |= 1 << (cavity.cells[cell, REGION] % 61)
    count = 0
    while seen:
        seen, count = seen & (seen - 1), count + 1
    return count


@step
def _collapse(cavity: Cavity, target: Target, node: int, other: int, price: float) -> bool:
    if not (gather(cavity, cavity.members[0], other, other) and find_rim(cavity, node)):
        return False
    # A junction stays where it is, if the elements allow.
    lead = _regions_at(cavity, node) - _regions_at(cavity, other)
    start = row(cavity.nodes, node)
    edge = minus(row(cavity.nodes, other), start)
    point = plus(start, 0.5 if lead == 0 else 0.0 if lead > 0 else 1.0, edge)
    if not fits(cavity, point):
        point = plus(start, 0.5, edge)
        if lead == 0 or not fits(cavity, point):
            return False
    if not find_walls(cavity):
        return False
    before = old_elements(cavity, target, price) + old_walls(cavity, target, node)
    after, point = _improved(cavity, target, point, price)
    return after < before - _GAIN and refill(cavity, node, point)


@step
def _improved(cavity: Cavity, target: Target, point: Vector, price: float) -> tuple[float, Vector]:
    """Take a Newton step, or as much of it as lowers the cost."""
    cost, move = new_cost(cavity, target, point, price)
    for _ in range(3 if cost < np.inf and dot(move, move) > 1e-5 else 0):
        tried = new_cost(cavity, target, plus(point, 1.0, move), price)[0]
        if tried < cost:
            return tried, plus(point, 1.0, move)
        move = times(0.35, move)
    return cost, point


@step
def _relax(cavity: Cavity, target: Target, node: int, price: float) -> None:
    if find_rim(cavity, node) and find_walls(cavity):
        old_elements(cavity, target, price)
        move(cavity, node, _improved(cavity, target, row(cavity.nodes, node), price)[1])


@step
def _flip_worst(cavity: Cavity, target: Target, node: int, price: float) -> None:
    cells, nodes = cavity.cells, cavity.nodes
    worst, least = -1, _POOR
    for n in range(cavity.counts[CELLS]):
        cell = cavity.members[n]
        volume, edges = tetrahedron(nodes, cells, cell)
        quality = QUALITY_SCALE * volume / (edges * np.sqrt(edges))
        if quality < least:
            worst, least = cell, quality
    for corner in range(4 if worst >= 0 else 0):
        other = int64(cells[worst, corner])
        if other != node and _flip(cavity, target, worst, node, other, price):
            return


@step
def _flip(cavity: Cavity, target: Target, start: int, node: int, other: int, price: float) -> bool:
    """Remove an edge, by a fan from one of the nodes round it."""
    clear(cavity)
    if not gather(cavity, start, node, other) or cavity.counts[CELLS] > 7:
        return False
    seen = 0
    for n in range(cavity.counts[CELLS] - 1):
        for corner in range(4):
            apex = int64(cavity.cells[cavity.members[n], corner])
            if apex in (node, other) or seen >> (apex % 61) & 1:
                continue
            seen |= 1 << (apex % 61)
            point = row(cavity.nodes, apex)
            if find_rim(cavity, apex) and fits(cavity, point) and find_walls(cavity):
                before = old_elements(cavity, target, price) + old_walls(cavity, target, apex)
                if new_cost(cavity, target, point, price)[0] < before - _GAIN:
                    return refill(cavity, apex, point)
    return False


@loop
def relabel(nodes: np.ndarray, cells: np.ndarray, errors: np.ndarray, target: Target) -> None:
    """Give an element to a region that has two of its faces, where that lowers the cost."""
    for cell in range(len(cells)):
        own, new, last = int64(cells[cell, REGION]), -1, -1
        if own < 0:
            continue
        for corner in range(4):
            beyond = cells[cell, ACROSS + corner]
            if beyond < 0:
                new = -1
                break
            region = cells[beyond >> 2, REGION]
            if region != own:
                new, last = region if last >= 0 else -1, region
        if new < 0:
            continue
        volume = tetrahedron(nodes, cells, cell)[0]
        change = target.stiffness[new] * volume * (volume + 2 * errors[new])
        change += target.stiffness[own] * volume * (volume - 2 * errors[own])
        for corner in range(4):
            i, j, k = face_of(cells, np.uint64(cell), corner)
            a, b, c = row(nodes, i), row(nodes, j), row(nodes, k)
            ahead = int64(cells[cells[cell, ACROSS + corner] >> 2, REGION])
            change += wall_cost(target, a, b, c, new, ahead)[0]
            change -= wall_cost(target, a, b, c, own, ahead)[0]
        if change < -_GAIN:
            cells[cell, REGION] = new
            errors[new] += volume
            errors[own] -= volume
