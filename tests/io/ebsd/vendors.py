"""Small synthetic scans with a known truth, written as each vendor's program would write them.

Nothing here uses the package: frames are spelt out as matrices, and codes as tables.
"""

import re
import struct
from dataclasses import dataclass

import h5py
import numpy as np
from scipy.spatial.transform import Rotation

# The columns are the vendor's three sample axes, in the map's x (right), y (down) and z.
SAMPLE_AXES = {
    "map": np.eye(3),
    "edax-1": np.transpose([(0, 1, 0), (1, 0, 0), (0, 0, -1)]),
    "edax-2": np.transpose([(0, -1, 0), (-1, 0, 0), (0, 0, -1)]),
    "edax-3": np.diag([-1, 1, -1]),
    "edax-4": np.diag([1, -1, -1]),
    "oxford": np.diag([1, -1, -1]),
    "bruker": np.diag([-1, 1, -1]),
}
# With a along x and b at 120°, a* is at right angles to b.
A_STAR = Rotation.from_euler("z", 30, degrees=True)
NO_SOLUTION = 4 * np.pi


@dataclass(frozen=True)
class Crystal:
    name: str
    laue: str
    edax: int
    oxford: int
    space_group: int
    cell: tuple


CRYSTALS = {
    crystal.laue: crystal
    for crystal in (
        Crystal("Albite", "-1", 1, 1, 2, (8.14, 12.79, 7.16, 94.3, 116.6, 87.7)),
        Crystal("Oblique", "2/m", 2, 2, 10, (5.1, 5.3, 5.2, 90, 90, 99.2)),
        Crystal("LiFePO4", "mmm", 22, 3, 62, (10.33, 6.01, 4.69, 90, 90, 90)),
        Crystal("Scheelite", "4/m", 4, 4, 88, (5.24, 5.24, 11.38, 90, 90, 90)),
        Crystal("Tin", "4/mmm", 42, 5, 141, (5.83, 5.83, 3.18, 90, 90, 90)),
        Crystal("Dolomite", "-3", 3, 6, 148, (4.81, 4.81, 16.01, 90, 90, 120)),
        Crystal("NMC 811", "-3m", 32, 7, 166, (2.875, 2.875, 14.248, 90, 90, 120)),
        Crystal("Apatite", "6/m", 6, 8, 176, (9.37, 9.37, 6.88, 90, 90, 120)),
        Crystal("Magnesium", "6/mmm", 62, 9, 194, (3.21, 3.21, 5.21, 90, 90, 120)),
        Crystal("Pyrite", "m-3", 23, 10, 205, (5.42, 5.42, 5.42, 90, 90, 90)),
        Crystal("Nickel", "m-3m", 43, 11, 225, (3.52, 3.52, 3.52, 90, 90, 90)),
    )
}


@dataclass(frozen=True)
class Truth:
    """A scan in the map's frame. ``phase`` indexes ``crystals``, with -1 for no solution."""

    x: np.ndarray
    y: np.ndarray
    rotations: Rotation
    phase: np.ndarray
    crystals: tuple
    quality: np.ndarray
    grid: str
    step: float
    columns: int
    rows: int

    @property
    def row_step(self):
        return self.step * (np.sqrt(3) / 2 if self.grid == "hex" else 1)

    def bunge(self, frame, *, a_star=False, unsolved=0.0):
        """The angles in radians, as a vendor with these frames gives them."""
        in_sample = Rotation.from_matrix(SAMPLE_AXES[frame].T) * self.rotations
        angles = in_sample.as_euler("ZXZ")
        if a_star:
            hexagonal = np.array([crystal.cell[5] == 120 for crystal in self.crystals])[self.phase]
            angles[hexagonal] = (in_sample * A_STAR).as_euler("ZXZ")[hexagonal]
        return np.where(self.phase[:, None] < 0, unsolved, angles % (2 * np.pi))

    def edax_records(self, frame="edax-2"):
        numbers = self.phase + 1 if len(self.crystals) > 1 else 0 * self.phase
        confidence = np.where(self.phase < 0, -1, 0.625)
        angles = self.bunge(frame, unsolved=NO_SOLUTION)
        signal, fit = np.ones(len(self.x)), np.full(len(self.x), 1.25)
        return np.column_stack(
            [angles, self.x, self.y, self.quality, confidence, numbers, signal, fit]
        )


def make_truth(*crystals, grid="square", columns=7, rows=5, step=0.25, seed=0):
    """Random orientations, of which the third point has none."""
    crystals = tuple(CRYSTALS.get(crystal, crystal) for crystal in crystals or ("-3m",))
    rng = np.random.default_rng(seed)
    row, column = np.indices((rows, columns)).reshape(2, -1).astype(float)
    if grid == "hex":
        kept = (row % 2 == 0) | (column < columns - 1)
        row, column = row[kept] * np.sqrt(3) / 2, (column + row % 2 / 2)[kept]
    phase = np.arange(len(row)) % len(crystals)
    phase[2] = -1
    rotations = Rotation.from_quat(rng.normal(size=(len(row), 4)))
    quality = rng.integers(40, 250, len(row))
    x, y = step * column, step * row
    return Truth(x, y, rotations, phase, crystals, quality, grid, step, columns, rows)


def assert_matches(scan, truth, *, named=True):
    """Hold a map to the truth, point by point."""
    np.testing.assert_allclose([scan.x, scan.y], [truth.x, truth.y], atol=1e-4)
    assert scan.grid == truth.grid
    np.testing.assert_allclose(scan.step, truth.step, rtol=1e-4)
    np.testing.assert_array_equal(scan.phase, truth.phase)
    if named:
        assert [(p.name, p.laue) for p in scan.phases] == [(c.name, c.laue) for c in truth.crystals]
    solved = truth.phase >= 0
    assert np.isnan(scan.orientations[~solved]).all()
    read = Rotation.from_quat(scan.orientations[solved], scalar_first=True)
    assert np.degrees((read.inv() * truth.rotations[solved]).magnitude()).max() < 0.01


def _rows(template, table):
    return [template % tuple(row) for row in table]


def _write_lines(path, lines):
    path.write_bytes("".join(f"{line}\n" for line in lines).encode("utf-8"))
    return path


def write_ang(path, truth, frame="edax-2"):
    lines = ["# TEM_PIXperUM          1.000000", "# x-star                0.512300", "#"]
    # OIM lists the last phase first.
    for number, crystal in reversed(list(enumerate(truth.crystals, 1))):
        lines += [
            f"# Phase {number}",
            f"# MaterialName  \t{crystal.name}",
            "# Formula     \t",
            "# Info\t\t",
            f"# Symmetry              {crystal.edax}",
            "# LatticeConstants      " + " ".join(f"{value:.3f}" for value in crystal.cell),
            "# NumberFamilies        1",
            "# hklFamilies   \t 0  0  3 1 9.500000 1",
            "#",
        ]
    lines += [
        f"# GRID: {'HexGrid' if truth.grid == 'hex' else 'SqrGrid'}",
        f"# XSTEP: {truth.step:.6f}",
        f"# YSTEP: {truth.row_step:.6f}",
        f"# NCOLS_ODD: {truth.columns}",
        f"# NCOLS_EVEN: {truth.columns - (truth.grid == 'hex')}",
        f"# NROWS: {truth.rows}",
        "# OPERATOR: \tZoë Ångström",
        "#",
    ]
    row = "%9.5f %9.5f %9.5f %12.5f %12.5f %.1f %6.3f %2d %6d %6.3f "
    return _write_lines(path, lines + _rows(row, truth.edax_records(frame)))


def write_grain_file(path, truth):
    lines = [
        "# Header: Project1::cathode::All data::Grain Size   1/2/2020",
        "#",
        "# Column 1-3: phi1, PHI, phi2 (orientation of point in radians)",
        "# Column 4-5: x, y (coordinates of point in microns)",
        "# Column 6:   IQ (image quality)",
        "# Column 7:   CI (confidence index)",
        "# Column 8:   Fit (degrees)",
        "# Column 9:   Grain ID (integer)",
        "# Column 10:  edge (1 for grains at edges of scan and 0 for interior grains)",
        "# Column 11:  phase name",
    ]
    rows = _rows("%9.5f %9.5f %9.5f %12.5f %12.5f %.1f %6.3f", truth.edax_records()[:, :7])
    for row, place in zip(rows, truth.phase, strict=True):
        lines.append(f"{row}  1.25      1 0  {truth.crystals[place].name}")
    return _write_lines(path, lines)


def write_osc(path, truth, width=10, lead=8):
    """``lead`` is the bytes between the mark and the steps, less 4 in older versions."""
    records = np.zeros((len(truth.x), width), "<f4")
    records[:, :10] = truth.edax_records()
    data = struct.pack("<8I", 0, 0, 0, 0, truth.columns - 1, truth.rows - 1, len(records), 0)
    data += bytes(200) + bytes.fromhex("b90befff01000000")
    for crystal in truth.crystals:
        data += crystal.name.encode().ljust(256, b"\0")
        data += struct.pack("<i6fi", crystal.edax, *crystal.cell, 0) + bytes(40)
    data += bytes.fromhex("b90befff02000000") + struct.pack("<I", records.nbytes + 8)
    data += bytes(lead - 4) + struct.pack("<2f", truth.step, truth.row_step)
    path.write_bytes(data + records.tobytes() + bytes.fromhex("b90befff40000000"))
    return path


def write_edax_hdf5(path, truth, setting=2, name="Scan 1"):
    records = truth.edax_records(f"edax-{setting}")
    if truth.grid == "hex":
        ends = np.flatnonzero(np.diff(truth.y, append=np.inf) > 0)[1::2] + 1
        records = np.insert(records, ends, [0, 0, 0, -1111111, -1111111, 0, 0, 0, 0, 0], axis=0)
    names = ("Phi1", "Phi", "Phi2", "X Position", "Y Position", "IQ", "CI")
    entries = {f"Data/{n}": records[:, place].astype("f4") for place, n in enumerate(names)}
    entries |= {
        "Data/Phase": records[:, 7].astype("i1"),
        "Header/Coordinate System/ID": [setting],
        "Header/Grid Type": [b"HexGrid" if truth.grid == "hex" else b"SqrGrid"],
        "Header/nColumns": [truth.columns],
        "Header/nRows": [truth.rows],
        "Header/Step X": np.float32([truth.step]),
        "Header/Step Y": np.float32([truth.row_step]),
    }
    for number, crystal in enumerate(truth.crystals, 1):
        group = f"Header/Phase/{number}"
        entries[f"{group}/MaterialName"] = [crystal.name.encode()]
        entries[f"{group}/Symmetry"] = [crystal.edax]
        for axis, value in zip(
            ("a", "b", "c", "alpha", "beta", "gamma"), crystal.cell, strict=True
        ):
            entries[f"{group}/Lattice Constant {axis}"] = np.float32([value])
    return _write_hdf5(path, name, entries)


def write_ctf(path, truth, *more_slices):
    slices = (truth, *more_slices)
    lines = ["Channel Text File", "Prj\tC:\\Données\\cathode.cpr", "Author\t", "JobMode\tGrid"]
    lines += [f"XCells\t{truth.columns}", f"YCells\t{truth.rows}"]
    lines += [f"ZCells\t{len(slices)}"] * bool(more_slices)
    lines += [f"XStep\t{truth.step}", f"YStep\t{truth.step}", "AcqE1\t0", "AcqE2\t0", "AcqE3\t0"]
    lines += ["Euler angles refer to Sample Coordinate system (CS0)!\tMag\t200\tCoverage\t100"]
    lines += [f"Phases\t{len(truth.crystals)}"]
    for crystal in truth.crystals:
        cell = "{:.4f};{:.4f};{:.4f}\t{};{};{}".format(*crystal.cell)
        lines.append(f"{cell}\t{crystal.name}\t{crystal.oxford}\t{crystal.space_group}")
    names = "Phase X Y Z Bands Error Euler1 Euler2 Euler3 MAD BC BS"
    lines.append((names if more_slices else names.replace("Z ", "")).replace(" ", "\t"))
    for index, part in enumerate(slices):
        height = f"{2.5 * index:.4f}\t" * bool(more_slices)
        angles = np.degrees(part.bunge("oxford", a_star=True))
        table = np.column_stack([part.phase + 1, part.x, part.y, angles, part.quality])
        lines += _rows(f"%d\t%.4f\t%.4f\t{height}8\t0\t%.4f\t%.4f\t%.4f\t0.6000\t%d\t0", table)
    return _write_lines(path, lines)


def write_crc(path, truth):
    """Write the .cpr file too."""
    lines = ["[General]", "Version=5.0", "JobMode=RegularGrid", "[Job]"]
    lines += [f"GridDistX={truth.step}", f"GridDistY={truth.step}"]
    lines += [f"xCells={truth.columns}", f"yCells={truth.rows}", "[Fields]", "Count=9"]
    lines += [f"Field{n}={code}" for n, code in enumerate((3, 4, 5, 6, 7, 8, 10, 11, 12), 1)]
    lines += ["[Phases]", f"Count={len(truth.crystals)}"]
    for number, crystal in enumerate(truth.crystals, 1):
        lines += [f"[Phase{number}]", f"StructureName={crystal.name}"]
        lines += map("{}={}".format, ("a", "b", "c", "alpha", "beta", "gamma"), crystal.cell)
        lines += [f"LaueGroup={crystal.oxford}", f"SpaceGroup={crystal.space_group}"]
    _write_lines(path.with_suffix(".CPR" if path.suffix.isupper() else ".cpr"), lines)
    points = zip(truth.phase + 1, truth.bunge("oxford", a_star=True), truth.quality, strict=True)
    path.write_bytes(
        b"".join(struct.pack("<B4f4Bf", n, *a, 0.6, bc, 0, 8, 0, 0) for n, a, bc in points)
    )
    return path


def write_h5oina(path, truth, name="1"):
    entries = {
        "Data/Phase": (truth.phase + 1).astype("u1"),
        "Data/X": truth.x.astype("f4"),
        "Data/Y": truth.y.astype("f4"),
        "Data/Euler": truth.bunge("oxford", a_star=True).astype("f4"),
        "Data/Band Contrast": truth.quality.astype("u1"),
        "Data/Mean Angular Deviation": np.full(len(truth.x), np.radians(0.6), "f4"),
        "Header/X Cells": [truth.columns],
        "Header/Y Cells": [truth.rows],
        "Header/X Step": np.float32([truth.step]),
        "Header/Y Step": np.float32([truth.step]),
        "Header/Scanning Rotation Angle": [np.nan],
    }
    for number, crystal in enumerate(truth.crystals, 1):
        entries |= {
            f"Header/Phases/{number}/Phase Name": [crystal.name],
            f"Header/Phases/{number}/Lattice Dimensions": np.float32([crystal.cell[:3]]),
            f"Header/Phases/{number}/Lattice Angles": np.radians([crystal.cell[3:]], dtype="f4"),
            f"Header/Phases/{number}/Laue Group": [crystal.oxford],
            f"Header/Phases/{number}/Space Group": [crystal.space_group],
        }
    return _write_hdf5(path, name, entries)


def write_bruker_hdf5(path, truth, name="Scan 0"):
    first, tilt, last = np.degrees(truth.bunge("bruker", a_star=True), dtype="f4").T
    column, row = np.rint([truth.x / truth.step, truth.y / truth.step]).astype("i4")
    entries = {"Data/phi1": first, "Data/PHI": tilt, "Data/phi2": last}
    entries |= {
        "Data/Phase": truth.phase + 1,
        "Data/X BEAM": column + 11,
        "Data/Y BEAM": row + 3,
        "Data/X SAMPLE": 40 - truth.x,
        "Data/Y SAMPLE": truth.y - 9,
        "Data/RadonQuality": truth.quality,
        "Data/MAD": np.full(len(first), 0.6),
        "SEM/IX": column + 11,
        "SEM/IY": row + 3,
        "Header/NCOLS": truth.columns + 20,
        "Header/NROWS": truth.rows + 20,
        "Header/XSTEP": truth.step,
        "Header/YSTEP": truth.step,
        "Header/Grid Type": "isometric",
    }
    for number, crystal in enumerate(truth.crystals, 1):
        entries |= {
            f"Header/Phases/{number}/Name": crystal.name,
            f"Header/Phases/{number}/IT": crystal.space_group,
            f"Header/Phases/{number}/LatticeConstants": crystal.cell,
        }
    return _write_hdf5(path, name, entries)


def write_csv(path, truth):
    lines = ["x (µm),y (µm),phi1 (deg),Phi (deg),phi2 (deg),phase,IQ"]
    angles = np.degrees(truth.bunge("map"))
    table = np.column_stack([truth.x, truth.y, angles, truth.phase + 1, truth.quality])
    return _write_lines(path, lines + _rows("%.5f,%.5f,%.4f,%.4f,%.4f,%d,%d", table))


def _write_hdf5(path, scan, entries):
    with h5py.File(path, "a") as file:
        for name, values in entries.items():
            file[f"{scan}/EBSD/{name}"] = values
    return path


WITH_PHASES = {
    "map.ang": write_ang,
    "map.osc": write_osc,
    "edax.h5": write_edax_hdf5,
    "map.ctf": write_ctf,
    "map.crc": write_crc,
    "map.h5oina": write_h5oina,
    "bruker.h5": write_bruker_hdf5,
}
WRITERS = WITH_PHASES | {"grains.txt": write_grain_file, "map.csv": write_csv}


def edit(path, *edits):
    """Replace each match of a pattern in a file's text."""
    text = path.read_text("utf-8")
    for pattern, replacement in edits:
        text, count = re.subn(pattern, replacement, text)
        assert count
    path.write_text(text, "utf-8")
    return path
