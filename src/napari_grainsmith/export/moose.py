"""The Euler angles of a Gmsh mesh's blocks, and a small input that swells it in MOOSE."""

import re
from pathlib import Path

import numpy as np

from napari_grainsmith.data.notices import warn
from napari_grainsmith.data.rotations import to_bunge
from napari_grainsmith.export.meshed import Meshed
from napari_grainsmith.export.settings import EXAMPLE_POISSONS_RATIO, EXAMPLE_YOUNGS_MODULUS_PA
from napari_grainsmith.export.text import comment_lines
from napari_grainsmith.export.voxels import FRAME_NOTE
from napari_grainsmith.io.outputs import EULER_ANGLES, MOOSE_INPUT, side_file

# MOOSE splits a list of files at spaces, and runs what stands in ${ }.
_PLAIN_NAME = re.compile(r"[A-Za-z0-9_.+-]+")
_C_AXIS = {
    "x": "sin(first * pi / 180) * sin(second * pi / 180)",
    "y": "(-cos(first * pi / 180) * sin(second * pi / 180))",
    "z": "cos(second * pi / 180)",
}
_INPUT = """\
# MOOSE input: a free particle whose grains swell along their own crystal axes.
{notes}
# EXAMPLE VALUES: put in the swelling strains and elastic constants of your own material.
along_a = {along_a!r}
along_c = {along_c!r}

[GlobalParams]
  displacements = 'disp_x disp_y disp_z'
[]

[Mesh]
  [particle]
    type = FileMeshGenerator
    file = '{mesh}'
  []
{supports}[]

[UserObjects]
  [euler_angles]
    type = PropertyReadFile
    prop_file_name = '{angles}'
    nprop = 3
    read_type = block
    nblock = {grains}
    use_zero_based_block_indexing = false
  []
[]

[Functions]
{functions}[]

[Physics/SolidMechanics/QuasiStatic]
  [all]
    strain = SMALL
    add_variables = true
    eigenstrain_names = swelling
    generate_output = 'vonmises_stress hydrostatic_stress'
  []
[]

[Materials]
  [elasticity]
    type = ComputeElasticityTensorCP
    read_prop_user_object = euler_angles
    fill_method = symmetric9
    # C11 C12 C13 C22 C23 C33 C44 C55 C66 in the crystal's axes, where 3 is c
    C_ijkl = '{constants}'
  []
  [swelling]
    type = GenericFunctionRankTwoTensor
    tensor_name = swelling
    tensor_functions = 'swell_xx swell_xy swell_xz swell_xy swell_yy swell_yz swell_xz swell_yz \
swell_zz'
  []
  [stress]
    type = ComputeLinearElasticStress
  []
[]

# Three supports that stop rigid motion and carry no load.
[BCs]
{held}[]

[Postprocessors]
  [mean_von_mises]
    type = ElementAverageValue
    variable = vonmises_stress
  []
[]

[Executioner]
  type = Steady
  solve_type = NEWTON
  petsc_options_iname = '-pc_type'
  petsc_options_value = 'lu'
[]

[Outputs]
  exodus = true
[]
"""


def moose_files(meshed: Meshed, path: Path, swelling: tuple[float, float]) -> dict[Path, str]:
    """Give the text of each file that goes beside the mesh at ``path``."""
    angles = np.degrees(to_bunge(meshed.orientations[1:]))
    table = side_file(path, EULER_ANGLES)
    texts = {table: "".join(f"{a:.8f} {b:.8f} {c:.8f}\n" for a, b, c in angles.tolist())}
    if meshed.mesh.is_split:
        return texts  # MOOSE has no elements without volume: it splits a mesh itself
    if not _PLAIN_NAME.fullmatch(path.name):
        warn(
            f"No MOOSE input was written, since it could not refer to {path.name}. For one, use "
            "only English letters, digits, dots, hyphens and underscores in the name."
        )
        return texts
    shear = EXAMPLE_YOUNGS_MODULUS_PA / 1e6 / (2 + 2 * EXAMPLE_POISSONS_RATIO)
    lame = 2 * shear * EXAMPLE_POISSONS_RATIO / (1 - 2 * EXAMPLE_POISSONS_RATIO)
    constants = lame * np.array([1] * 6 + [0] * 3) + shear * np.array([2, 0, 0, 2, 0, 2, 1, 1, 1])
    text = _INPUT.format(
        notes=comment_lines("# ", (*meshed.notes, "Units: micrometre (um), MPa.", FRAME_NOTE)),
        along_a=float(swelling[0]),
        along_c=float(swelling[1]),
        mesh=path.name,
        angles=table.name,
        grains=meshed.grain_count,
        supports=_supports(meshed.mesh.nodes[meshed.supports()]),
        functions=_functions(),
        constants=" ".join(f"{value:.1f}" for value in constants),
        held=_held(),
    )
    return texts | {side_file(path, MOOSE_INPUT): text}


def _block(name: str, kind: str, **values: object) -> str:
    lines = "".join(f"    {key} = {value}\n" for key, value in values.items())
    return f"  [{name}]\n    type = {kind}\n{lines}  []\n"


def _supports(points: np.ndarray) -> str:
    names = ["particle", "support_1", "support_2", "support_3"]
    return "".join(
        _block(
            names[n + 1],
            "ExtraNodesetGenerator",
            input=names[n],
            new_boundary=names[n + 1],
            coord="'{:.10g} {:.10g} {:.10g}'".format(*point),
        )
        for n, point in enumerate(points)
    )


def _held() -> str:
    return "".join(
        _block(
            f"hold_{axis}",
            "DirichletBC",
            variable=f"disp_{axis}",
            boundary="'{}'".format(" ".join(f"support_{n + 1}" for n in range(count))),
            value=0,
        )
        for count, axis in enumerate("xyz", 1)
    )


def _functions() -> str:
    """Spell the strain a I + (c − a) ĉĉᵀ, with the c-axis ĉ from the first two Euler angles."""
    blocks = [
        _block(
            f"{name}_angle",
            "PiecewiseConstantFromCSV",
            read_prop_user_object="euler_angles",
            read_type="block",
            column_number=column,
        )
        for column, name in enumerate(("first", "second"))
    ]
    for i, j in ("xx", "yy", "zz", "xy", "xz", "yz"):
        expression = f"{'a + ' * (i == j)}(c - a) * {_C_AXIS[i]} * {_C_AXIS[j]}"
        blocks.append(
            _block(
                f"swell_{i}{j}",
                "ParsedFunction",
                expression=f"'{expression}'",
                symbol_names="'a c first second'",
                symbol_values="'${along_a} ${along_c} first_angle second_angle'",
            )
        )
    return "".join(blocks)
