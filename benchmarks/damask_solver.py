"""DAMASK solves our deck, and agrees with CalculiX: ``python -m benchmarks.damask_solver``.

It needs ``DAMASK_grid`` and ``ccx`` on the PATH, and about a quarter of an hour on one core.
"""

import re
import subprocess
import tempfile
import time
from dataclasses import dataclass, replace
from pathlib import Path
from unittest.mock import patch

import damask
import numpy as np
import pandas as pd

import napari_grainsmith as grainsmith
from benchmarks.measure import print_table
from docs.examples.swelling import von_mises
from napari_grainsmith.data.notices import collect_warnings
from napari_grainsmith.export import damask as exporter

COMMAND = "DAMASK_grid -g grid.vti -l load.yaml -m material.yaml -n numerics.yaml -j job"
# The diameter and voxel size in µm, the surface, the grains, their texture and the porosity.
CASES = (
    (2.5, 0.12, "clipped", "radial", "random", 0.0),
    (3.0, 0.1, "clipped", "radial", "tangential", 0.0),
    (2.0, 0.1, "grains", "radial", "random", 0.0),
    (2.5, 0.1, "clipped", "laths", "lath", 0.1),
    (2.5, 0.12, "grains", "radial", "radial", 0.2),
)
STIFFNESSES = (1e-2, 1e-3, 1e-4, 1e-6)


@dataclass(frozen=True)
class Solution:
    """A run of DAMASK. Stresses (MPa), their grains and principal strains have a row per voxel."""

    grid: str
    iterations: int
    seconds: float
    stresses: np.ndarray
    grains: np.ndarray
    strains: np.ndarray


def solve_with_damask(particle: grainsmith.Particle, folder: Path) -> Solution:
    """Run the deck as it is written."""
    path = grainsmith.export_particle(particle, folder / "grid.vti", format="damask")[0]
    start = time.perf_counter()
    subprocess.run(COMMAND.split(), cwd=folder, check=True, capture_output=True)
    seconds = time.perf_counter() - start
    *_, converged, iterations, _ = (folder / "job.sta").read_text().split()
    assert converged == "T"
    result = damask.Result(folder / "job.hdf5").view(increments=-1, phases="crystal")
    gradient, grid = result.get("F"), damask.GeomGrid.load(path)
    cauchy = damask.mechanics.stress_Cauchy(result.get("P"), gradient) / 1e6
    materials = grid.material.ravel(order="F")
    return Solution(
        " × ".join(map(str, grid.cells)),
        int(iterations),
        seconds,
        cauchy[:, [0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]],  # in the order that CalculiX prints
        materials[materials > 0],
        np.linalg.svd(gradient, compute_uv=False) - 1,
    )


def solve_with_calculix(
    particle: grainsmith.Particle, folder: Path, element: str
) -> tuple[np.ndarray, np.ndarray]:
    """Give each element's mean stress, since DAMASK has one per voxel, and its grain."""
    (deck,) = grainsmith.export_particle(particle, folder / "mesh.inp")
    text = deck.read_text().replace("C3D8,", f"{element},")
    # The stresses at the nodes are averaged across grain boundaries, which lowers them.
    deck.write_text(text.replace("*EL FILE", "*EL PRINT, ELSET=PARTICLE, GLOBAL=YES"))
    subprocess.run(["ccx", deck.stem], cwd=folder, check=True, capture_output=True)
    points = np.loadtxt(deck.with_suffix(".dat"), skiprows=3, usecols=range(2, 8))
    labels, first, last = np.array(re.findall(r"_(\d+), GENERATE\n(\d+), (\d+)", text), int).T
    grains = np.repeat(labels, last - first + 1)
    return points.reshape(len(grains), -1, 6).mean(axis=1), grains


def correlation(ours: Solution, stresses: np.ndarray, grains: np.ndarray) -> float:
    """Compare the grains' mean stress tensors, which a wrong convention would scramble."""
    means = [
        pd.DataFrame(values).groupby(labels).mean().loc[grains].to_numpy().ravel()
        for values, labels in ((ours.stresses, ours.grains), (stresses, grains))
    ]
    return float(np.corrcoef(means)[0, 1])


def mean_stress(solution: Solution) -> str:
    return f"{von_mises(solution.stresses).mean():.0f}"


def single_crystal(particle: grainsmith.Particle) -> grainsmith.Particle:
    """Give all grains the first one's orientation."""
    alike = particle.orientations.copy()
    alike[1:] = alike[1]
    return replace(particle, orientations=alike)


def particle_of(seed: int) -> grainsmith.Particle:
    diameter, size, surface, grains, texture, porosity = CASES[seed]
    settings = grainsmith.GenerateSettings(
        diameter=diameter, voxel_size=size, surface=surface, texture=texture, seed=seed
    )
    model = grainsmith.design_grains(grains, knobs=grainsmith.Knobs(porosity=porosity))
    return grainsmith.generate_particle(settings, grains=model)


def name_of(seed: int) -> str:
    return "{:g} µm at {:g}, {}, {}, {} texture, porosity {:g}".format(*CASES[seed])


def compare_with_calculix(folder: Path) -> None:
    """Solve each particle with both programs. C3D8R has one point per voxel, as DAMASK does."""
    rows = []
    for seed in range(len(CASES)):
        particle = particle_of(seed)
        ours = solve_with_damask(particle, folder)
        full, reduced = (solve_with_calculix(particle, folder, name) for name in ("C3D8", "C3D8R"))
        mean = von_mises(ours.stresses).mean()
        theirs = (von_mises(stresses).mean() for stresses, _ in (full, reduced))
        against = (f"{other:.0f} ({mean / other - 1:+.1%})" for other in theirs)
        run = (ours.grid, ours.iterations, f"{ours.seconds:.0f}", mean_stress(ours))
        rows.append([name_of(seed), *run, *against, f"{correlation(ours, *full):.3f}"])
    stresses = ["DAMASK (MPa)", "C3D8 (MPa)", "C3D8R (MPa)"]
    print_table(["particle", "grid", "iterations", "time (s)", *stresses, "correlation"], rows)


def solve_single_crystals(folder: Path) -> None:
    """Show the stress that is left where there should be none, also at a finer tolerance."""
    rows = []
    runs = [(seed, exporter._TOLERANCE) for seed in range(len(CASES))]
    for seed, tolerance in [*runs, (2, exporter._TOLERANCE / 10)]:
        with patch.object(exporter, "_TOLERANCE", tolerance):
            single = solve_with_damask(single_crystal(particle_of(seed)), folder)
        rows.append([name_of(seed), f"{tolerance:g}", mean_stress(single)])
    print_table(["single crystal", "tolerance", "stress (MPa)"], rows)


def compare_surroundings(folder: Path) -> None:
    """Solve the first particle in stiffer and in softer surroundings."""
    rows, particle = [], particle_of(0)
    for stiffness in STIFFNESSES:
        with patch.object(exporter, "_SURROUNDINGS_STIFFNESS", stiffness):
            poly = solve_with_damask(particle, folder)
            single = solve_with_damask(single_crystal(particle), folder)
        strains = ", ".join(f"{strain:.5f}" for strain in single.strains.mean(axis=0)[::-1])
        stresses = map(mean_stress, (poly, single))
        rows.append([f"{stiffness:g}", poly.iterations, *stresses, strains])
    print_table(
        ["surroundings", "iterations", "polycrystal (MPa)", "single crystal (MPa)", "its strains"],
        rows,
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch, collect_warnings(quiet=True):
        for part in (compare_with_calculix, solve_single_crystals, compare_surroundings):
            part(Path(scratch))
