"""The time and memory of a default fit, and the cost of one step.

python -m benchmarks.training_speed
"""

import tempfile

import numpy as np
import torch

from benchmarks.grain_cases import PHANTOMS, phantom
from benchmarks.measure import best_time, print_table, run_fresh
from napari_grainsmith.grains.section_fit import fit_section_diagram
from napari_grainsmith.training.calibration import Calibration
from napari_grainsmith.training.cutouts import SIZE, RealCutouts
from napari_grainsmith.training.evidence import gather_evidence
from napari_grainsmith.training.gan import Gan, sparing_a_core
from napari_grainsmith.training.loop import ROUND
from napari_grainsmith.training.networks import CHANNELS, CONDITIONS
from napari_grainsmith.training.settings import RECIPES


def step_times() -> tuple[float, float]:
    """Time a whole step, and the passes through the discriminator that it cannot do without."""
    evidence, _ = gather_evidence(phantom("radial").sections, uses_heights=True)
    profiles = Calibration.of(evidence).first_guess(uses_profiles=True)
    source = RealCutouts(evidence, [fit_section_diagram(e.section) for e in evidence], profiles)
    gan, rng = Gan(RECIPES["default"], 0, torch.device("cpu")), np.random.default_rng(0)
    count = 2 * gan.recipe.batch
    images = torch.rand(count, CHANNELS, SIZE, SIZE).contiguous(memory_format=torch.channels_last)
    images.requires_grad_()

    def steps() -> None:
        for batch in gan.batches(ROUND, profiles, source, rng):
            gan.step(*batch)

    def discriminator_alone() -> None:
        for _ in range(ROUND):
            loss = gan.discriminator(images, torch.zeros(count, CONDITIONS)).square().mean()
            torch.autograd.grad(loss, images, retain_graph=True)
            loss.backward(inputs=list(gan.discriminator.parameters()))

    return best_time(steps) / ROUND, best_time(discriminator_alone) / ROUND


def main() -> None:
    files = [str(file) for file in sorted((PHANTOMS / "radial").glob("*.tif"))]
    with tempfile.TemporaryDirectory() as folder:
        arguments = f"{files!r}, {folder + '/grains.npz'!r}"
        seconds, peak = run_fresh(f"import napari_grainsmith as g; g.fit_grains({arguments})")
    with sparing_a_core():
        step, discriminator = step_times()
    rows = [
        ["A default fit of eight sections", f"{seconds:.0f} s"],
        ["Its peak memory", f"{peak / 1e9:.2f} GB"],
        ["One step, with drawing its cutouts", f"{1000 * step:.0f} ms"],
        [
            "That over the discriminator's forward and two backward passes",
            f"{step / discriminator:.1f}",
        ],
    ]
    print_table(["what", "measured"], rows)


if __name__ == "__main__":
    main()
