"""Swell a single crystal and a polycrystal with CalculiX, and compare their stresses.

Run it as ``python docs/examples/swelling.py FOLDER``, with CalculiX's ``ccx`` on the PATH.
"""

import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

import napari_grainsmith as grainsmith


def solve(deck: Path) -> dict[str, np.ndarray]:
    """Run CalculiX. Give the nodes' positions, displacements (DISP) and stresses (STRESS)."""
    subprocess.run(["ccx", deck.stem], cwd=deck.parent, check=True, capture_output=True)
    blocks: dict[str, list[list[float]]] = {}
    rows: list[list[float]] = []
    for line in deck.with_suffix(".frd").read_text(encoding="latin-1").splitlines():
        if line.startswith("    2C"):
            rows = blocks["positions"] = []
        elif line.startswith(" -4"):
            rows = blocks[line.split()[1]] = []
        elif line.startswith("    3C"):
            rows = []  # the elements, which are not needed
        elif line.startswith(" -1") and "E" in line:
            rows.append([float(line[start : start + 12]) for start in range(13, len(line), 12)])
    return {name: np.array(values) for name, values in blocks.items()}


def von_mises(stresses: np.ndarray) -> np.ndarray:
    """Reduce rows of (xx, yy, zz, xy, yz, zx) to one number each."""
    normal, shear = stresses[:, :3], stresses[:, 3:]
    differences = normal - np.roll(normal, 1, axis=1)
    return np.sqrt(np.sum(differences**2 / 2 + 3 * shear**2, axis=1))


def main(folder: Path) -> dict[str, float]:
    """Print and return each particle's mean von Mises stress in MPa."""
    settings = grainsmith.GenerateSettings(diameter=2.5, voxel_size=0.15, texture="tangential")
    polycrystal = grainsmith.generate_particle(settings, shell="sphere", grains="radial")
    all_alike = polycrystal.orientations.copy()
    all_alike[1:] = all_alike[1]
    particles = {
        "single_crystal": replace(polycrystal, orientations=all_alike),
        "polycrystal": polycrystal,
    }
    means = {}
    for name, particle in particles.items():
        deck = folder / f"{name}.inp"
        grainsmith.export_particle(particle, deck, swelling=(-0.02, 0.015))
        means[name] = von_mises(solve(deck)["STRESS"]).mean()
        print(f"{name}: mean von Mises stress {means[name]:.3g} MPa")
    return means


if __name__ == "__main__":
    main(Path(sys.argv[1]))
