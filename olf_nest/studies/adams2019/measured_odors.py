"""S3 Fig: Fig 1 with measured glomerular responses."""

from pathlib import Path

from olf_nest.errors import InputError
from olf_nest.io.readers.data_sets import data_root
from olf_nest.io.readers.measured_odors import OdorTableSettings
from olf_nest.result import Result
from olf_nest.running.context import Context, Reading
from olf_nest.settings import setting
from olf_nest.studies.adams2019 import growth, structure
from olf_nest.studies.adams2019.odors import OdorInContext
from olf_nest.studies.adams2019.structure import figures as figures

_BULB = "glomeruli/animal_1/left_hemibulb_ROI_responses.mat"


class ProtocolSettings(structure.ProtocolSettings):
    data: str | None = setting(
        None, "The folder of Chae's maps, unless odors.table is set; else $OLF_NEST_DATA/chae2019."
    )
    training: tuple[OdorInContext, ...] = setting(
        tuple(OdorInContext(measured=name) for name in ("16", "14", "8", "4")),
        growth.TRAINING,
        source="ours: two similar pairs of the bulb's broadest odors, about as broad as the bumps",
        min_length=1,
    )
    odors: OdorTableSettings = OdorTableSettings(threshold=0.00045)  # that of Chae et al.


def inputs(settings: ProtocolSettings, seed: int) -> list[Reading]:
    return growth.inputs(_with_table(settings), seed)


def run(settings: ProtocolSettings, context: Context) -> Result:
    return structure.run(_with_table(settings), context)


def _with_table(settings: ProtocolSettings) -> ProtocolSettings:
    if settings.odors.table is not None:
        return settings
    folder = Path(settings.data).expanduser() if settings.data else data_root() / "chae2019"
    if not (folder / _BULB).is_file():
        raise InputError(
            f"{folder} has no {_BULB}. Run: olf-nest data fetch chae2019. Or name its folder with "
            "--set data=DIR."
        )
    return settings.changed({"odors.table": str(folder / _BULB)})
