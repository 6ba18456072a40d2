"""The experiments that ship with the package, users' own, and files that adjust either."""

import importlib
import os
import pickle
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Any, get_args

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from olf_nest.engine.models import PRECISIONS
from olf_nest.errors import InputError, unknown
from olf_nest.io.tables.toml_files import read_toml
from olf_nest.resources import resource
from olf_nest.running.claims import Claim, Scale
from olf_nest.running.own_protocols import OwnProtocol
from olf_nest.seeds import derive_seed
from olf_nest.settings import Settings, explain

SCALES: tuple[str, ...] = get_args(Scale)


class Experiment(BaseModel):
    """The contents of `experiments/<study>/<name>.toml`.

    The scorecard runs it with `seeds` seeds at paper scale. `sampling` tells its reader what one
    seed covers, and where that is less than the paper has.
    """

    model_config = ConfigDict(frozen=True, extra="forbid")

    name: str
    title: str
    description: str = ""
    protocol: str
    scales: dict[Scale, dict[str, Any]] = {}
    summary: dict[str, str] = {}
    seeds: int = Field(1, ge=1)
    sampling: str = ""
    claims: tuple[Claim, ...] = ()

    def seed_count(self, scale: str) -> int:
        return self.seeds if scale == "paper" else 1

    @property
    def target(self) -> str:
        """What a command takes to run it, from any folder."""
        return self.name

    def origin(self) -> dict[str, str]:
        """What tells its saved work from another's, beside the name and the settings."""
        return {}

    @property
    def module(self) -> ModuleType:
        """The protocol: `ProtocolSettings`, `run(settings, context)` and `figures(result)`."""
        return importlib.import_module(f"olf_nest.studies.{self.protocol}")

    def settings(self, scale: Any, *layers: Mapping[str, Any]) -> Settings:
        if scale not in SCALES:
            raise unknown("scale", scale, SCALES)
        return self.module.ProtocolSettings.resolve(self.scales.get(scale, {}), *layers)


class OwnExperiment(Experiment):
    """A user's .toml file, whose protocol is a Python file."""

    file: Path
    code: OwnProtocol

    @property
    def module(self) -> ModuleType:
        return self.code.module()

    @property
    def target(self) -> str:
        return str(self.file)

    def origin(self) -> dict[str, str]:
        return {"protocol": f"{self.code.path.name}, version {self.code.digest()}"}


@dataclass(frozen=True)
class Request:
    """An experiment with everything that decides its result."""

    experiment: Experiment
    scale: str
    seed: int
    settings: Settings
    precision: str = "double"

    def identity(self) -> dict[str, Any]:
        head: dict[str, Any] = {
            "experiment": self.experiment.name,
            "scale": self.scale,
            "seed": self.seed,
        }
        head["--precision"] = self.precision
        return head | self.experiment.origin() | self.settings.flat()

    def __reduce__(self) -> tuple[Any, ...]:
        settings = pickle.dumps(self.settings)
        return _received, (self.experiment, self.scale, self.seed, settings, self.precision)

    def changed_settings(self) -> list[str]:
        """The keys that differ from the experiment's own at this scale."""
        own = self.experiment.settings(self.scale).flat()
        return [key for key, value in self.settings.flat().items() if own[key] != value]


def _received(
    experiment: Experiment, scale: str, seed: int, settings: bytes, precision: str
) -> Request:
    """A worker has to load a user's protocol before it can know the class of its settings."""
    _ = experiment.module
    return Request(experiment, scale, seed, pickle.loads(settings), precision)


def experiment_names() -> list[str]:
    paths = resource("experiments").glob("*/*.toml")
    return sorted(f"{p.parent.name}.{p.stem}" for p in paths if p.parent.name != "examples")


def papers() -> dict[str, dict[str, str]]:
    """The `name` and main `finding` of each study's paper."""
    return read_toml(resource("experiments") / "papers.toml")


def is_file_name(name: object) -> bool:
    return isinstance(name, os.PathLike) or str(name).lower().endswith(".toml")


def find_experiment(name: str) -> Experiment:
    """One of ours by its name, or a user's by the path of its .toml file."""
    if is_file_name(name):
        return _own_experiment(Path(name).expanduser())
    if name not in experiment_names():
        if os.path.isfile(f"{name}.toml"):  # noqa: PTH113  (Path raises for some names)
            raise InputError(f"Unknown experiment '{name}'. For your own, write {name}.toml.")
        raise unknown("experiment", name, experiment_names())
    study, _, short = name.partition(".")
    path = resource("experiments") / study / f"{short}.toml"
    try:
        return Experiment(name=name, **read_toml(path))
    except ValidationError as error:
        raise InputError(f"{path}: {explain(error)}") from None


def named_in(file: str | Path, name: Any) -> Any:
    """The experiment that a settings or sweep file names: a path counts from that file."""
    return (
        str(Path(file).expanduser().parent / Path(name).expanduser())
        if is_file_name(name)
        else name
    )


def recorded_experiment(run: Mapping[str, Any]) -> Experiment | None:
    """The experiment that made a result, if it can still be found.

    A protocol is code, so a record's word is taken only for files that belong to this user.
    """
    if "experiment_file" not in run:
        name = run.get("experiment", "")
        return find_experiment(name) if name in experiment_names() else None
    path = Path(str(run["experiment_file"]))
    if path.is_absolute() and os.access(path, os.R_OK) and path.stat().st_uid == os.getuid():
        return _own_experiment(path)
    return None


def _own_experiment(path: Path) -> Experiment:
    content = read_toml(path)
    if not _has_own_protocol(content):
        raise InputError(
            f'{path} defines no experiment: it lacks protocol = "FILE.py". `olf-nest new NAME` '
            "writes an example."
        )
    if path.stem in experiment_names():
        raise InputError(f"{path} has the name of an experiment that ships. Rename the file.")
    for key in content.keys() - (Experiment.model_fields.keys() - {"name", "seeds", "sampling"}):
        raise InputError(
            f"{path} cannot have the key '{key}'. It has title, description, protocol, [summary] "
            "and [[claims]]; settings go under [scales.quick] and [scales.paper]."
        )
    code = OwnProtocol.read((path.parent / Path(content["protocol"]).expanduser()).resolve())
    content = {"title": path.stem} | content
    try:
        return OwnExperiment(
            name=path.stem, file=path.parent.resolve() / path.name, code=code, **content
        )
    except ValidationError as error:
        raise InputError(f"{path}: {explain(error)}") from None


def _has_own_protocol(content: Mapping[str, Any]) -> bool:
    return isinstance(protocol := content.get("protocol"), str) and protocol.endswith(".py")


def make_request(
    target: str | Path,
    *,
    scale: str | None = None,
    seed: int | None = None,
    settings: Mapping[str, Any] | None = None,
    precision: str = "double",
) -> Request:
    """Resolve an experiment's name, a user's experiment, or a file as `olf-nest params` prints it.

    The arguments override the file, and the file overrides the scale's settings.
    """
    from_file: dict[str, Any] = {}
    name = str(target)
    if is_file_name(target):
        from_file = read_toml(target)
        if _has_own_protocol(from_file):
            from_file = {"experiment": Path(Path(target).name)}
        elif "protocol" in from_file:  # one of the files under experiments/
            from_file = {"experiment": f"{Path(target).resolve().parent.name}.{Path(target).stem}"}
            if from_file["experiment"] not in experiment_names():
                raise InputError(
                    f'{target}: name a Python file beside it, as in protocol = "mine.py". '
                    "To change only settings, use: olf-nest params EXPERIMENT > my.toml"
                )
            own = find_experiment(from_file["experiment"])
            if Experiment(name=own.name, **read_toml(target)) != own:
                raise InputError(
                    f"{target} is an edited copy of an experiment's definition. Write a settings "
                    f"file instead: olf-nest params {own.name} > my.toml"
                )
        if "experiment" not in from_file:
            raise InputError(f'{target} names no experiment. Begin it with experiment = "NAME".')
        name = named_in(target, from_file.pop("experiment"))
    file_scale, file_seed = from_file.pop("scale", "quick"), from_file.pop("seed", 1)
    scale = file_scale if scale is None else scale
    seed = file_seed if seed is None else seed
    derive_seed(seed)
    if precision not in PRECISIONS:
        raise unknown("precision", precision, PRECISIONS)
    experiment = find_experiment(name)
    resolved = experiment.settings(scale, from_file, settings or {})
    return Request(experiment, scale, seed, resolved, precision)
