"""The training loop: rounds of GAN steps, scoring, the best model kept, and when to stop.

Each round's random numbers depend on the seed and the step alone. So a run that is resumed, even
after being killed, ends with the same model as one that was never stopped.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from napari_grainsmith.data.errors import InputError
from napari_grainsmith.data.notices import warn
from napari_grainsmith.data.progress import Progress
from napari_grainsmith.grains.model import GrainModel
from napari_grainsmith.training.calibration import Calibration
from napari_grainsmith.training.checkpoint import Checkpoint
from napari_grainsmith.training.cutouts import RealCutouts
from napari_grainsmith.training.gan import Gan, Losses
from napari_grainsmith.training.networks import as_numpy
from napari_grainsmith.training.settings import TrainingSettings, TrainingUpdate

ROUND = 20
EPOCH = 100
_MOST_ROLLBACKS = 10
_KS_DEVIATION = 0.26  # the standard deviation of Kolmogorov's law
_GAME, _SCORING, _PICTURE = range(3)


@dataclass(frozen=True, eq=False)
class Trainer:
    """Takes a checkpoint to the end of training."""

    gan: Gan
    source: RealCutouts
    calibration: Calibration
    settings: TrainingSettings

    @property
    def steps(self) -> int:
        return self.settings.steps or self.gan.recipe.steps

    def first_checkpoint(self, profiles: GrainModel) -> Checkpoint:
        """Score the profiles under the untrained generator, which training then has to beat."""
        start = Checkpoint(0, self.gan.state(), profiles, profiles, profiles)
        return self._scored(start, Losses(0.25, 0.25, 1.0, 1.0))

    def run(
        self,
        state: Checkpoint,
        save: Callable[[Checkpoint], None],
        progress: Progress,
        on_update: Callable[[TrainingUpdate], None] | None,
    ) -> Checkpoint:
        """Train until done. The last whole round is saved however this ends."""
        self.gan.restore(state.networks)
        started, first_step = time.monotonic(), state.step
        try:
            while True:
                if state.step == state.history[-1]["step"]:
                    save(state)
                    if on_update is not None:
                        pace = (time.monotonic() - started) / max(state.step - first_step, 1)
                        on_update(self._update(state, pace))
                if self._is_finished(state):
                    return state
                state = self._round(state, progress)
        except BaseException:
            save(state)
            raise

    def _is_finished(self, state: Checkpoint) -> bool:
        patience = self.gan.recipe.patience
        if self.settings.steps is None and patience is not None:
            return state.step >= min(state.best_step + patience * EPOCH, self.steps)
        return state.step >= self.steps

    def _round(self, state: Checkpoint, progress: Progress) -> Checkpoint:
        steps = min(ROUND - state.step % ROUND, self.steps - state.step)
        rng = self._rng(_GAME, state.step, state.rollbacks)
        stage = f"Training (score {state.best_row['score']:.3f})"
        results = []
        for done, batch in enumerate(self.gan.batches(steps, state.profiles, self.source, rng)):
            progress(stage, (state.step + done) / self.steps)
            results.append(self.gan.step(*batch))
        losses = Losses(*np.mean(results, axis=0).tolist())
        networks = self.gan.state()
        numbers = (np.array([losses.generator, losses.discriminator]), *networks.values())
        if not all(np.isfinite(values).all() for values in numbers):
            return self._rolled_back(state)
        state = replace(state, step=state.step + steps, networks=networks)
        if state.step % EPOCH == 0 or state.step == self.steps:
            state = self._scored(state, losses)
        return state

    def _rolled_back(self, state: Checkpoint) -> Checkpoint:
        if state.rollbacks >= _MOST_ROLLBACKS:
            raise InputError(
                f"Training gave a loss that is not a number {_MOST_ROLLBACKS} times. Check the "
                "sections, or try another --seed or --device cpu."
            )
        warn(f"The loss was not a number after step {state.step}. Training went back to there.")
        self.gan.restore(state.networks)
        return replace(state, rollbacks=state.rollbacks + 1)

    def _scored(self, state: Checkpoint, losses: Losses) -> Checkpoint:
        # The same draws each time, so that scores differ by the model and not by luck.
        rng = self._rng(_SCORING)
        network = as_numpy(self.gan.averaged)
        uses_profiles = self.gan.recipe.uses_profiles
        if uses_profiles:
            latest = replace(state.latest, network=network)
            latest = self.calibration.corrected(latest, self.calibration.simulate(latest, rng))
            profiles = replace(state.profiles, spacing=latest.spacing, tilt=latest.tilt)
        else:
            factor = 0.5 + 0.5 * losses.real_grains / losses.generated_grains
            profiles = replace(state.profiles, spacing=state.profiles.spacing / np.cbrt(factor))
            latest = replace(profiles, network=network)

        scores = self.calibration.scores(self.calibration.simulate(latest, rng))
        row = {
            "step": state.step,
            "generator_loss": losses.generator,
            "discriminator_loss": losses.discriminator,
            "score": float(np.mean(list(scores.values()))),
            **{f"ks_{name}": value for name, value in scores.items()},
        }
        # Of many scores the lowest is lucky, and the later a model is the further it has drifted.
        chance = _KS_DEVIATION / np.sqrt(len(self.calibration.held_out))
        if not (state.history and uses_profiles) or row["score"] < state.best_row["score"] - chance:
            state = replace(state, best=latest, best_step=state.step)
        return replace(state, profiles=profiles, latest=latest, history=(*state.history, row))

    def _update(self, state: Checkpoint, seconds_per_step: float) -> TrainingUpdate:
        row, shown = state.history[-1], self.calibration.evidence[0]
        return TrainingUpdate(
            step=state.step,
            steps=self.steps,
            generator_loss=row["generator_loss"],
            discriminator_loss=row["discriminator_loss"],
            score=row["score"],
            best_score=state.best_row["score"],
            seconds_left=seconds_per_step * max(self.steps - state.step, 0),
            real=shown.fill(shown.section.labels),
            generated=shown.fill(shown.simulate(state.latest, self._rng(_PICTURE))),
            model=state.best,
        )

    def _rng(self, *purpose: int) -> np.random.Generator:
        return np.random.default_rng(np.random.SeedSequence(self.settings.seed, spawn_key=purpose))
