"""Steady diffusion from a uniform source, on quadratic tetrahedra.

Linear ones overstate the diffusivity of a strongly anisotropic polycrystal by several per cent.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyamg
import skfem
from scipy import sparse
from skfem.helpers import dot, grad
from skfem.models.poisson import mass, unit_load

from napari_grainsmith.data.errors import InputError
from napari_grainsmith.data.progress import Progress, no_progress, part_of
from napari_grainsmith.meshing.mesh import Mesh

_ELEMENTS_AT_ONCE = 20_000  # changes no result: scikit-fem takes about 5 kB for each
_RESIDUAL = 1e-5  # the mean's error is of the order of its square
_MOST_ITERATIONS = 2000  # a judgement: several times what the limits of the settings take


@dataclass(frozen=True, eq=False)
class Solution:
    """The field u at each element's four corners, in µm², and its mean over the solid."""

    corners: np.ndarray
    mean: float


@skfem.BilinearForm
def _conduction(u: Any, v: Any, w: Any) -> Any:
    return dot(grad(u), grad(v)) - dot(w.slow, grad(u)) * dot(w.axes, grad(v))


def solve_diffusion(
    mesh: Mesh,
    axes: np.ndarray,
    ratio: float,
    resistance: float = 0.0,
    progress: Progress = no_progress,
) -> Solution:
    """Solve −∇·(D ∇u) = 1, with u = 0 on the free faces and no flux into closed pores.

    D is ``ratio`` along each element's row of ``axes``, and 1 across it. At a grain boundary, u
    jumps by ``resistance`` times the flux. ``mesh`` is linear, and its grains share their nodes.
    """
    full = (mesh.split() if resistance else mesh).quadratic()
    matrix, load = _assembled(full, axes, ratio, part_of(progress, 0, 0.5))
    if resistance:
        matrix += _boundary_matrix(full) / resistance
    is_free = np.ones(len(load), bool)
    is_free[full.nodes_of(full.free_faces)] = False
    matrix, field = matrix[is_free][:, is_free], np.zeros(len(load))
    field[is_free] = _solved(matrix, load[is_free], part_of(progress, 0.5, 1))
    return Solution(field[full.elements[:, :4]], float(load @ field / load.sum()))


def _assembled(
    mesh: Mesh, axes: np.ndarray, ratio: float, progress: Progress
) -> tuple[sparse.csr_matrix, np.ndarray]:
    parts, load = [], np.zeros(len(mesh.nodes))
    for start in range(0, len(axes), _ELEMENTS_AT_ONCE):
        progress("Assembling", start / len(axes))
        chosen = slice(start, start + _ELEMENTS_AT_ONCE)
        used, corners = np.unique(mesh.elements[chosen, :4].T, return_inverse=True)
        part = skfem.MeshTet(mesh.nodes[used].T.copy(), corners.reshape(4, -1).copy())
        basis = skfem.Basis(part, skfem.ElementTetP2(), intorder=2)
        # scikit-fem numbers an element's edges as `EDGES` does.
        numbers = np.empty(basis.N, np.int32)
        numbers[basis.element_dofs] = mesh.elements[chosen].T
        own = axes[chosen].T[:, :, None] * np.ones(len(basis.W))
        block = _conduction.assemble(basis, axes=own, slow=(1 - ratio) * own).tocoo()
        parts.append((block.data, numbers[block.row], numbers[block.col]))
        load[numbers] += unit_load.assemble(basis)
    values, rows, columns = map(np.concatenate, zip(*parts, strict=True))
    parts.clear()
    return sparse.csr_matrix((values, (rows, columns)), (len(load),) * 2), load


def _boundary_matrix(mesh: Mesh) -> sparse.csr_matrix:
    """Give the integral of the product of two fields' jumps over the grain boundaries."""
    basis = skfem.Basis(skfem.MeshTri.init_refdom(), skfem.ElementTriP2())
    order = basis.element_dofs[:, 0]
    of_unit_area = 2 * mass.assemble(basis).toarray()[np.ix_(order, order)]
    below, above = mesh.facing_nodes().transpose(1, 0, 2).reshape(2, -1)
    pick = sparse.identity(len(mesh.nodes), format="csr")
    jumps = pick[above] - pick[below]
    areas = sparse.diags(mesh.areas_of(mesh.boundaries[:, 0]))
    return (jumps.T @ sparse.kron(areas, of_unit_area, "csr") @ jumps).tocsr()


def _solved(matrix: sparse.csr_matrix, load: np.ndarray, progress: Progress) -> np.ndarray:
    progress("Solving", 0.0)
    # The default weights come from a random estimate, so the last digits would differ between runs.
    solver = pyamg.smoothed_aggregation_solver(matrix, smooth=("jacobi", {"weighting": "local"}))
    residuals: list[float] = []

    def report(_: np.ndarray) -> None:
        fallen = np.log(max(min(residuals) / residuals[0], _RESIDUAL))
        progress("Solving", fallen / np.log(_RESIDUAL))

    field, failed = solver.solve(
        load,
        tol=_RESIDUAL,
        maxiter=_MOST_ITERATIONS,
        accel="cg",
        callback=report,
        residuals=residuals,
        return_info=True,
    )
    if failed:
        raise InputError(
            "The diffusion equation did not converge. Give a `c_axis_ratio` nearer to 1, or "
            "another `boundary_resistance`."
        )
    return field
