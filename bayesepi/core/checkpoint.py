"""Finished steps of a fit, kept on disk so that an interrupted one need not repeat them."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar
from zipfile import BadZipFile

import jax
import numpy as np

from bayesepi.core.timing import Deadline
from bayesepi.core.writing import replacing

Arrays = TypeVar("Arrays")


@dataclass(frozen=True)
class Checkpoint:
    """Saves the result of each step of a fit. Without a `folder`, it saves nothing.

    A fit is a fixed sequence of steps, so it resumes by running again and loading those that are
    done. The caller must see to it that the folder belongs to this study and these data.
    """

    folder: Path | None = None
    deadline: Deadline = field(default_factory=Deadline)
    """Once this has cut something short the sequence differs, so nothing is loaded or saved."""

    def step(self, name: str, compute: Callable[[], Arrays], *, like: Any) -> Arrays:
        """Return this step's saved result, or else `compute()`: a pytree structured as `like`."""
        if self.folder is None or self.deadline.cut:
            return compute()
        path = self.folder / f"{name}.npz"
        try:
            with np.load(path, allow_pickle=False) as saved:
                leaves = [saved[f"arr_{index}"] for index in range(len(saved.files))]
            return jax.tree.unflatten(jax.tree.structure(like), leaves)
        except (OSError, ValueError, KeyError, EOFError, BadZipFile):
            result = compute()  # Never saved, or damaged.
        # Another fit for the same run may have cleared the folder away.
        if self.folder.is_dir() and not self.deadline.cut:
            with replacing(path) as unfinished:
                np.savez(unfinished, *jax.tree.leaves(result))
        return result
