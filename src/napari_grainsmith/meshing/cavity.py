"""The one way in which a mesh changes: a few elements are replaced by a fan round one node.

The elements taken out are the *cavity*, the faces round it its *rim*, and the node the *apex*.
Each face of the rim gets a new element to the apex, in the region that lay inside that face. This
moves a node, collapses an edge or flips one, depending on the cavity and the apex. The outside and
the pores are meshed too, so if all new elements have a positive volume, the mesh is still valid.
"""

from typing import Any, NamedTuple

import numpy as np

from napari_grainsmith.meshing.adjacency import OPPOSITE
from napari_grainsmith.meshing.energy import element_cost, tetrahedron, wall_cost
from napari_grainsmith.meshing.target import Target, is_grain
from napari_grainsmith.meshing.vectors import (
    Vector,
    apart,
    cross,
    dot,
    minus,
    plus,
    put,
    row,
    step,
    times,
)

# Columns of a cell: 4 nodes, 4 neighbours, its region (negative if unused), and 1 in a cavity.
ACROSS, REGION, STAMP, COLUMNS = 4, 8, 9, 10
LONGEST_EDGE = 3.5  # bounds how far a change reaches, which lets threads work side by side
MOST = 128  # elements of a cavity, and faces of its rim. A node has about 24
# Columns of a rim's face: 3 nodes, the region, the neighbour, and what lies beyond each edge.
_REGION, _BEYOND, _SIDES = 3, 4, 5
_SLOTS = 1024  # of the hash table that pairs the rim's edges
# The places in `Cavity.counts`.
CELLS, _FANS, _FACES, _WALLS, _REGIONS, SPARE = range(6)


class Cavity(NamedTuple):
    """One thread's view of the mesh, and its scratch space.

    ``homes`` has a cell at each node, or −1. ``errors`` are the regions' volumes less the true
    ones. ``spare`` lists unused cells. The rim's first faces get new elements, and the rest already
    touch the apex.
    """

    nodes: np.ndarray
    homes: np.ndarray
    cells: np.ndarray
    errors: np.ndarray
    spare: np.ndarray
    counts: np.ndarray
    members: np.ndarray
    rim: np.ndarray
    slopes: np.ndarray
    middles: np.ndarray
    walls: np.ndarray
    regions: np.ndarray
    changes: np.ndarray
    slots: np.ndarray


def empty_cavity(
    nodes: np.ndarray,
    homes: np.ndarray,
    cells: np.ndarray,
    errors: np.ndarray,
    spare: np.ndarray,
    room: int,
) -> Cavity:
    """Make the scratch space, with room to list this many freed cells."""
    counts = np.zeros(SPARE + 1, np.int64)
    counts[SPARE] = len(spare)
    return Cavity(
        *(nodes, homes, cells, errors.copy(), np.r_[spare, np.zeros(room, np.int64)], counts),
        members=np.zeros(MOST, np.int64),
        rim=np.zeros((4 * MOST, _SIDES + 3), np.int64),
        slopes=np.zeros((MOST, 3)),
        middles=np.zeros((MOST, 4)),
        walls=np.zeros((3 * MOST, 4), np.int64),
        regions=np.zeros(MOST, np.int64),
        changes=np.zeros((MOST, 4)),
        slots=np.full(_SLOTS, -1, np.int64),
    )


@step
def face_of(cells: np.ndarray, cell: int, corner: int) -> tuple[Any, Any, Any]:
    """Give the nodes opposite a corner, wound outwards."""
    a, b, c = OPPOSITE[corner, 0], OPPOSITE[corner, 1], OPPOSITE[corner, 2]
    return np.int64(cells[cell, a]), np.int64(cells[cell, b]), np.int64(cells[cell, c])


@step
def clear(cavity: Cavity) -> None:
    """Empty the cavity."""
    for n in range(cavity.counts[CELLS]):
        cavity.cells[cavity.members[n], STAMP] = 0
    cavity.counts[CELLS] = 0


@step
def gather(cavity: Cavity, start: int, node: int, other: int) -> bool:
    """Add the cells that touch both nodes, from one of them. False if they reach the mesh's end."""
    cells, members = cavity.cells, cavity.members
    count = cavity.counts[CELLS]
    if cells[start, STAMP] == 0:
        members[count], cells[start, STAMP] = start, 1
        count += 1
    done, is_whole = 0, True
    while done < count and is_whole:
        cell = np.uint64(members[done])
        done += 1
        has = 0
        for corner in range(4):
            has += cells[cell, corner] == node
        for corner in range(4 if has else 0):
            if cells[cell, corner] != node and cells[cell, corner] != other:
                beyond = cells[cell, ACROSS + corner] >> 2
                if beyond < 0 or count == MOST:
                    is_whole = False
                elif cells[np.uint64(beyond), STAMP] == 0:
                    members[count], cells[np.uint64(beyond), STAMP] = beyond, 1
                    count += 1
    cavity.counts[CELLS] = count
    return is_whole


@step
def find_rim(cavity: Cavity, apex: int) -> bool:
    """List the faces round the cavity. False if there are too many."""
    cells, rim, nodes = cavity.cells, cavity.rim, cavity.nodes
    fans, kept = 0, 0
    for n in range(cavity.counts[CELLS]):
        cell = np.uint64(cavity.members[n])
        for corner in range(4):
            beyond = cells[cell, ACROSS + corner]
            if beyond >= 0 and cells[np.uint64(beyond >> 2), STAMP]:
                continue
            a, b, c = face_of(cells, cell, corner)
            region = cells[cell, REGION]
            if fans + kept == MOST:
                return False
            if apex in (a, b, c):
                if beyond < 0:
                    return False
                a, b, c = (a, b, c) if a == apex else (b, c, a) if b == apex else (c, a, b)
                at, region = MOST + kept, cells[beyond >> 2, REGION]
                kept += 1
            else:
                at = fans
                fans += 1
                p, q, r = row(nodes, a), row(nodes, b), row(nodes, c)
                put(cavity.slopes, at, times(-1 / 6, cross(minus(q, p), minus(r, p))))
                put(cavity.middles, at, times(1 / 3, plus(plus(p, 1.0, q), 1.0, r)))
                cavity.middles[at, 3] = 4 / 3 * (apart(p, q) + apart(q, r) + apart(r, p))
            rim[at, 0], rim[at, 1], rim[at, 2], rim[at, _REGION] = a, b, c, region
            rim[at, _BEYOND] = beyond
    for n in range(kept):
        for column in range(_BEYOND + 1):
            rim[fans + n, column] = rim[MOST + n, column]
    cavity.counts[_FANS], cavity.counts[_FACES] = fans, fans + kept
    return True


@step
def fits(cavity: Cavity, point: Vector) -> bool:
    """Tell whether a fan from this point would have elements that are good enough."""
    for n in range(cavity.counts[_FANS]):
        away = minus(point, row(cavity.middles, n))
        edges = cavity.middles[n, 3] + 3 * dot(away, away)
        if element_cost(dot(away, row(cavity.slopes, n)), edges, 0.0, True)[0] == np.inf:
            return False
    return True


@step
def find_walls(cavity: Cavity) -> bool:
    """List the fan's walls. False if the rim is no simple surface."""
    cavity.counts[_WALLS] = 0
    for n in range(cavity.counts[_FACES]):
        if cavity.rim[n, _REGION] != cavity.rim[0, _REGION]:
            return _pair_edges(cavity)
    return True


@step
def _pair_edges(cavity: Cavity) -> bool:
    rim, slots, counts = cavity.rim, cavity.slots, cavity.counts
    fans, faces = counts[_FANS], counts[_FACES]
    counts[_WALLS] = 0
    slots[:] = -1
    unpaired = 0
    for n in range(faces):
        # Edge k lies opposite node k. A face at the apex has one edge that matters.
        for k in range(3 if n < fans else 1):
            a, b = rim[n, k + 1 if k < 2 else 0], rim[n, k - 1 if k else 2]
            slot = np.uint64((min(a, b) * 421 + max(a, b) * 97) & (_SLOTS - 1))
            while slots[slot] >= 0:
                m, j = slots[slot] >> 2, slots[slot] & 3
                if rim[m, j + 1 if j < 2 else 0] == b and rim[m, j - 1 if j else 2] == a:
                    break
                slot = np.uint64((slot + np.uint64(1)) & np.uint64(_SLOTS - 1))
            if slots[slot] < 0:
                slots[slot] = 4 * n + k
                unpaired += 1
                continue
            m, j = slots[slot] >> 2, slots[slot] & 3
            if m >= fans:
                return False
            unpaired -= 1
            rim[n, _SIDES + k], rim[m, _SIDES + j] = slots[slot], 4 * n + k
            if rim[n, _REGION] != rim[m, _REGION]:
                wall = counts[_WALLS]
                cavity.walls[wall, 0], cavity.walls[wall, 1] = a, b
                cavity.walls[wall, 2], cavity.walls[wall, 3] = rim[m, _REGION], rim[n, _REGION]
                counts[_WALLS] += 1
    return unpaired == 0


@step
def _local(cavity: Cavity, region: int) -> int:
    count = cavity.counts[_REGIONS]
    for n in range(count):
        if cavity.regions[n] == region:
            return n
    cavity.regions[count] = region
    for column in range(4):
        cavity.changes[count, column] = 0.0
    cavity.counts[_REGIONS] += 1
    return count


@step
def old_elements(cavity: Cavity, target: Target, price: float) -> float:
    """Cost the elements that the cavity holds now, and note the regions' volumes in it.

    A row of ``changes`` gives a region's gain of volume as a linear function of the apex.
    """
    cells, changes = cavity.cells, cavity.changes
    cavity.counts[_REGIONS], cost = 0, 0.0
    for n in range(cavity.counts[CELLS]):
        region = cells[cavity.members[n], REGION]
        volume, edges = tetrahedron(cavity.nodes, cells, cavity.members[n])
        changes[_local(cavity, region), 3] -= volume
        # Rounding can leave an element a hair under the least quality.
        cost += element_cost(volume * (1 + 1e-9), edges, price, is_grain(target, region))[0]
    for n in range(cavity.counts[_FANS]):
        local, slope = _local(cavity, np.int32(cavity.rim[n, _REGION])), row(cavity.slopes, n)
        put(changes, local, plus(row(changes, local), 1.0, slope))
        changes[local, 3] -= dot(slope, row(cavity.middles, n))
    return cost


@step
def old_walls(cavity: Cavity, target: Target, apex: int) -> float:
    """Cost the walls that the fan would replace."""
    cells, nodes, cost = cavity.cells, cavity.nodes, 0.0
    for n in range(cavity.counts[CELLS]):
        cell = np.uint64(cavity.members[n])
        for corner in range(4):
            beyond = cells[cell, ACROSS + corner] >> 2
            behind, ahead = cells[cell, REGION], cells[np.uint64(max(beyond, 0)), REGION]
            if beyond < 0 or ahead == behind:
                continue
            a, b, c = face_of(cells, cell, corner)
            if behind < ahead if cells[beyond, STAMP] else apex in (a, b, c):
                p, q, r = row(nodes, a), row(nodes, b), row(nodes, c)
                cost += wall_cost(target, p, q, r, np.int64(behind), np.int64(ahead))[0]
    return cost


@step
def new_cost(cavity: Cavity, target: Target, point: Vector, price: float) -> tuple[float, Vector]:
    """Cost the fan from this point. Also give a Newton step towards a better point."""
    cost, gradient = 0.0, (0.0, 0.0, 0.0)
    # The Hessian's diagonal, and the entry opposite each of those.
    diagonal, mixed = (1e-9, 1e-9, 1e-9), (0.0, 0.0, 0.0)
    for n in range(cavity.counts[_FANS]):
        away, slope = minus(point, row(cavity.middles, n)), row(cavity.slopes, n)
        volume, edges = dot(away, slope), cavity.middles[n, 3] + 3 * dot(away, away)
        own, first, second, growth = element_cost(
            volume, edges, price, is_grain(target, cavity.rim[n, _REGION])
        )
        # No edge is longer than √(edges / 2), by the triangle inequality on its two faces.
        if own == np.inf or edges > 2 * LONGEST_EDGE**2:
            return np.inf, gradient
        rise = plus(times(1 / volume, slope), -9 / edges, away)
        cost += own
        gradient = plus(plus(gradient, first, rise), 6 * growth / edges, away)
        diagonal, mixed = _stiffened(diagonal, mixed, second, rise)
        diagonal = plus(diagonal, 9 * (growth - first) / edges, (1.0, 1.0, 1.0))
    for n in range(cavity.counts[_WALLS]):
        b, c = row(cavity.nodes, cavity.walls[n, 0]), row(cavity.nodes, cavity.walls[n, 1])
        own, rise, normal, second = wall_cost(
            target, point, b, c, cavity.walls[n, 2], cavity.walls[n, 3]
        )
        cost, gradient = cost + own, plus(gradient, 1.0, rise)
        diagonal, mixed = _stiffened(diagonal, mixed, second, normal)
    for n in range(cavity.counts[_REGIONS]):
        region, slope = cavity.regions[n], row(cavity.changes, n)
        gain, stiffness = dot(slope, point) + cavity.changes[n, 3], target.stiffness[region]
        cost += stiffness * gain * (2 * cavity.errors[region] + gain)
        gradient = plus(gradient, 2 * stiffness * (cavity.errors[region] + gain), slope)
        diagonal, mixed = _stiffened(diagonal, mixed, 2 * stiffness, slope)
    a, b = (diagonal[0], mixed[2], mixed[1]), (mixed[2], diagonal[1], mixed[0])
    c = mixed[1], mixed[0], diagonal[2]
    solved = dot(gradient, cross(b, c)), dot(gradient, cross(c, a)), dot(gradient, cross(a, b))
    return cost, times(-1 / dot(a, cross(b, c)), solved)


@step
def _stiffened(diagonal: Vector, mixed: Vector, second: float, a: Vector) -> tuple[Vector, Vector]:
    return (
        plus(diagonal, second, (a[0] * a[0], a[1] * a[1], a[2] * a[2])),
        plus(mixed, second, (a[1] * a[2], a[2] * a[0], a[0] * a[1])),
    )


@step
def move(cavity: Cavity, apex: int, point: Vector) -> None:
    """Put the apex at this point, and book the volumes that change."""
    put(cavity.nodes, apex, point)
    for n in range(cavity.counts[_REGIONS]):
        gain = dot(row(cavity.changes, n), point) + cavity.changes[n, 3]
        cavity.errors[cavity.regions[n]] += gain


@step
def refill(cavity: Cavity, apex: int, point: Vector) -> bool:
    """Replace the cavity's cells by the fan, which then is the cavity. False if none are spare."""
    cells, rim, counts, members = cavity.cells, cavity.rim, cavity.counts, cavity.members
    old, fans = counts[CELLS], counts[_FANS]
    if fans - old > counts[SPARE] or not _pair_edges(cavity):
        return False
    for n in range(old):
        cells[members[n], REGION], cells[members[n], STAMP] = -1, 0
        for corner in range(4):
            cavity.homes[cells[members[n], corner]] = -1
        if n >= fans and counts[SPARE] < len(cavity.spare):
            cavity.spare[counts[SPARE]] = members[n]
            counts[SPARE] += 1
    for n in range(old, fans):
        counts[SPARE] -= 1
        members[n] = cavity.spare[counts[SPARE]]
    for n in range(fans):
        cell = members[n]
        cells[cell, REGION] = rim[n, _REGION]
        for corner in range(4):
            node, beyond = apex, rim[n, _BEYOND]
            if corner:
                node, side = rim[n, corner - 1], rim[n, _SIDES + corner - 1]
                is_new = side >> 2 < fans
                beyond = (
                    4 * members[side >> 2] + (side & 3) + 1 if is_new else rim[side >> 2, _BEYOND]
                )
            cells[cell, corner], cells[cell, ACROSS + corner] = node, beyond
            cavity.homes[node] = cell
            if beyond >= 0:
                cells[beyond >> 2, ACROSS + (beyond & 3)] = 4 * cell + corner
    counts[CELLS] = 0
    move(cavity, apex, point)
    return True
