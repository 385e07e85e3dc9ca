"""Swelling stresses on tetrahedra and on voxels: ``python -m benchmarks.mesh_stresses``.

It needs CalculiX's ``ccx`` on the PATH.
"""

import subprocess
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

import napari_grainsmith as grainsmith
from benchmarks.measure import print_table
from benchmarks.meshes import particle_of
from docs.examples.swelling import von_mises

DIAMETER, FINE_VOXEL = 3, 0.05


def mean_stress(particle: grainsmith.Particle, deck: Path, **options: object) -> float:
    """Give the von Mises stress at the integration points, averaged over the volume, in MPa."""
    grainsmith.export_particle(particle, deck, **options)
    # The direct solver would take hours for the fine voxels.
    text = deck.read_text().replace("*STATIC", "*STATIC, SOLVER=ITERATIVE CHOLESKY")
    asked = "*EL PRINT, ELSET=PARTICLE\nS, EVOL\n"
    deck.write_text(text.replace("*NODE FILE\nU\n*EL FILE\nS\n", asked))
    subprocess.run(["ccx", deck.stem], cwd=deck.parent, check=True, capture_output=True)
    rows = [line.split() for line in deck.with_suffix(".dat").read_text().splitlines()]
    rows = [row for row in rows if row and row[0].isdigit()]
    volumes = np.array([row[1] for row in rows if len(row) == 2], float)
    stresses = np.array([row[2:8] for row in rows if len(row) > 2], float)
    return np.average(von_mises(stresses).reshape(len(volumes), -1).mean(axis=1), weights=volumes)


def main(folder: Path) -> None:
    rows, deck = [], folder / "particle.inp"
    for case in ("rods", "laths", "pores"):
        particle = particle_of(case, DIAMETER, 7)
        alike = np.r_[0, np.ones(particle.grain_count, int)]
        crystal = replace(particle, orientations=particle.orientations[alike])
        voxels = mean_stress(particle, deck, voxel_size=FINE_VOXEL)
        smooth = [mean_stress(particle, deck, mesh="tet", quadratic=q) for q in (False, True)]
        compared = [f"{own:.0f} ({own / voxels - 1:+.1%})" for own in smooth]
        rows.append(
            [case, f"{voxels:.0f}", *compared, f"{mean_stress(crystal, deck, mesh='tet'):.2g}"]
        )
        print(rows[-1], flush=True)
    print_table(["case", "voxels", "linear", "quadratic", "single crystal, linear"], rows)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
