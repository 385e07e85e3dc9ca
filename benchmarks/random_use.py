"""Random use of the workbench must raise nothing, and its project must reopen as it was closed.

It needs a screen: ``python -m benchmarks.random_use [FIRST_SEED] [SEEDS] [ACTIONS]``.
"""

import sys
import tempfile
import traceback
from collections import Counter
from pathlib import Path
from unittest.mock import patch

from benchmarks.measure import print_table
from tests.plugin.project.random_user import RandomUser

PLUGIN = "napari_grainsmith.plugin"

if __name__ == "__main__":
    first, seeds, actions = map(int, [*sys.argv[1:], *(0, 20, 60)[len(sys.argv) - 1 :]])
    done: Counter[str] = Counter()
    failed = []
    for seed in range(first, first + seeds):
        with (
            tempfile.TemporaryDirectory() as name,
            patch(f"{PLUGIN}.project.unnamed.unnamed_folder", lambda: Path(name, "unnamed")),
            patch(f"{PLUGIN}.steps.train.training_folder", lambda: Path(name, "training")),
        ):
            user = RandomUser(Path(name), seed)
            try:
                user.play(actions)
            except Exception:
                failed.append(seed)
                print(
                    f"Seed {seed}, action {user.done.total()}:", traceback.format_exc(), flush=True
                )
            done += user.done
    print_table(("action", "times"), [(name, str(count)) for name, count in done.most_common()])
    print(f"{seeds} sequences, {done.total():,} actions. Failed seeds: {failed or 'none'}.")
    sys.exit(bool(failed))
