"""Ask what radial grains gain over equiaxed ones: in diffusivity, and in their boundaries' stress.

Give a diameter in µm and a number of particles as arguments, for figures that are worth quoting.
"""

import sys

import h5py
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pyamg
import skfem
from skfem.helpers import ddot, sym_grad
from skfem.models.elasticity import lame_parameters, linear_elasticity, linear_stress

import napari_grainsmith as grainsmith

DIAMETER, COUNT = (float(sys.argv[1]), int(sys.argv[2])) if sys.argv[1:] else (1.6, 1)
ALONG_A, ALONG_C = -0.02, 0.015  # example swelling strains
LAME = lame_parameters(150e3, 0.3)  # example constants, in MPa
KINDS = {
    "equiaxed, random c": ("equiaxed", "random"),
    "radial, random c": ("radial", "random"),
    "radial, tangential c": ("radial", "tangential"),
}


def read(path: str, *names: str) -> list[np.ndarray]:
    with h5py.File(path) as file:
        return [file[name][:] for name in names]


def boundary_stress(particle: grainsmith.Particle) -> float:
    """Swell the grains. Give the stress that pulls their boundaries open, averaged by area."""
    grainsmith.export_particle(particle, "mesh.xdmf", mesh="tet")
    nodes, elements, grains = read("mesh.h5", "nodes", "elements", "grain")
    table = pd.read_csv("mesh.xdmf.orientations.csv", index_col="label").loc[grains]
    phi1, phi = np.radians(table[["phi1_deg", "Phi_deg"]].to_numpy().T)
    c = np.array([np.sin(phi1) * np.sin(phi), -np.cos(phi1) * np.sin(phi), np.cos(phi)])
    free = (ALONG_A * np.eye(3)[..., None] + (ALONG_C - ALONG_A) * c * c[:, None])[..., None]

    mesh, hooke = skfem.MeshTet(nodes.T.copy(), elements.T.copy()), linear_stress(*LAME)
    basis = skfem.Basis(mesh, skfem.ElementVector(skfem.ElementTetP1()), intorder=1)
    swelling = hooke(free)
    load = skfem.LinearForm(lambda v, _: ddot(swelling, sym_grad(v))).assemble(basis)
    stiffness = linear_elasticity(*LAME).assemble(basis)
    stiffness.setdiag(stiffness.diagonal() * (1 + 1e-9))  # weak springs, in place of supports
    rigid = [one for axis in np.eye(3) for one in (0 * nodes + axis, np.cross(axis, nodes))]
    solver = pyamg.smoothed_aggregation_solver(
        stiffness.tobsr((3, 3)), np.reshape(rigid, (6, -1)).T
    )
    moved, failed = solver.solve(load, tol=1e-5, accel="cg", maxiter=1000, return_info=True)
    assert not failed
    stress = hooke(sym_grad(basis.interpolate(moved)) - free)[..., 0]

    sides = mesh.f2t  # the two elements at each face, or −1
    is_boundary = (sides[1] >= 0) & (grains[sides[0]] != grains[sides[1]])
    first, second, third = nodes[mesh.facets[:, is_boundary]]
    normals = np.cross(second - first, third - first)
    areas = np.linalg.norm(normals, axis=1)
    on_faces = stress[:, :, sides[:, is_boundary]].mean(axis=2)
    pull = np.einsum("fi,ijf,fj->f", normals, on_faces, normals) / areas**2
    return np.average(np.maximum(pull, 0), weights=areas)


rows = []
for kind, (grains, texture) in KINDS.items():
    for seed in range(COUNT):
        settings = grainsmith.GenerateSettings(
            diameter=DIAMETER, surface="clipped", texture=texture, seed=seed
        )
        particle = grainsmith.generate_particle(settings, shell="sphere", grains=grains)
        diffusivity = grainsmith.effective_diffusivity(particle).to_dict()["mean"]
        rows.append((kind, diffusivity, boundary_stress(particle)))

columns = ["effective / in-plane diffusivity", "opening stress on boundaries (MPa)"]
by_kind = pd.DataFrame(rows, columns=["kind", *columns]).groupby("kind")
means, spreads = by_kind.mean(), by_kind.std()
print(f"Means of {COUNT} particle(s) of {DIAMETER} µm:\n{means.round(3).to_string()}")
if COUNT > 1:
    print(f"Standard deviations:\n{spreads.round(3).to_string()}")

figure, panels = plt.subplots(1, 2, figsize=(10, 3), sharey=True, layout="constrained")
for panel, column in zip(panels, columns, strict=True):
    panel.barh(means.index, means[column], xerr=spreads[column].fillna(0))
    panel.set(title=column)
figure.savefig("radial_grains.png", dpi=150)
