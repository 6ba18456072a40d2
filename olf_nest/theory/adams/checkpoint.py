"""An evolution in one NumPy .npz file, from which it goes on exactly as it would have."""

import json
import uuid
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from olf_nest.errors import InputError
from olf_nest.theory.adams.evolution import Evolution
from olf_nest.theory.adams.network import AdamsNetwork
from olf_nest.theory.adams.scenes import Scene
from olf_nest.theory.adams.settings import AdamsSettings

FORMAT_VERSION = 1
_HEADER = "olf_nest_adams_checkpoint"
_WIRING = ("afferent_weights", "recurrent_weights", "mitral_partners", "cortical_partners")


def save_checkpoint(evolution: Evolution, path: str | Path) -> None:
    """Write the file whole or not at all. It replaces an older checkpoint, but no other file."""
    path, network = Path(path), evolution.network
    if path.exists():
        _read(path, fix="Name a new file.")
    header = {
        "format_version": FORMAT_VERSION,
        "settings": network.settings.model_dump(mode="json", include={*AdamsSettings.model_fields}),
        "contexts": [scene.context for scene in evolution.training],
        "seed": evolution.seed,
        "inhibition": float(network.inhibition),
        "cells_born": int(evolution.cells_born),
        "controlling": bool(evolution.controlling),
    }
    arrays: dict[str, Any] = {name: getattr(network, name) for name in _WIRING}
    arrays |= {f"history_{name}": np.array(values) for name, values in evolution.records.items()}
    arrays |= {
        _HEADER: json.dumps(header),
        "odors": [scene.odor for scene in evolution.training],
        "cell_ids": evolution.cell_ids,
        "state": evolution.solver.state,
    }
    if evolution.solver.inverses is not None:
        arrays["inverses"] = evolution.solver.inverses
    draft = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.npz")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        np.savez_compressed(draft, **arrays)
        draft.replace(path)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Name another place.") from error
    finally:
        if draft.exists():
            draft.unlink()


def load_checkpoint(path: str | Path) -> Evolution:
    """The evolution that `save_checkpoint` wrote."""
    header, arrays = _read(Path(path), fix="Name a file that save_checkpoint wrote.")
    network = AdamsNetwork(
        AdamsSettings.resolve(header["settings"]),
        **{name: arrays[name] for name in _WIRING},
        inhibition=header["inhibition"],
    )
    training = [Scene(*pair) for pair in zip(arrays["odors"], header["contexts"], strict=True)]
    evolution = Evolution(network, training, seed=header["seed"])
    evolution.cell_ids, evolution.cells_born = arrays["cell_ids"], header["cells_born"]
    evolution.controlling = header["controlling"]
    evolution.solver.state, evolution.solver.inverses = arrays["state"], arrays.get("inverses")
    for name, values in evolution.records.items():
        values.extend(arrays[f"history_{name}"].tolist())
    return evolution


def _read(path: Path, fix: str) -> tuple[dict[str, Any], dict[str, Any]]:
    try:
        with path.open("rb") as file, np.lib.npyio.NpzFile(file) as stored:
            header, arrays = json.loads(str(stored[_HEADER])), dict(stored)
        version = header["format_version"]
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile, zlib.error):
        state = "is damaged or is no checkpoint" if path.exists() else "does not exist"
        raise InputError(f"{path} {state}. {fix}") from None
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has checkpoint format {version}; this olf-nest reads up to {FORMAT_VERSION}. "
            "Upgrade olf-nest."
        )
    return header, arrays
