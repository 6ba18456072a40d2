"""Many odors, with the model beside the recordings of awake mice."""

from functools import partial

from olf_nest.circuits.piriform import FEEDBACK, FEEDFORWARD, PYRAMIDAL
from olf_nest.result import Result, Tables
from olf_nest.running.context import Context
from olf_nest.studies.mouse.measures import as_summary, mean_spectrum, measured, quotient, rhythms
from olf_nest.studies.mouse.odor_figures import OPENING
from olf_nest.studies.mouse.odor_figures import figures as figures
from olf_nest.studies.mouse.reference import reference_table
from olf_nest.studies.mouse.session import Condition, Session, SessionSettings
from olf_nest.studies.mouse.session import circuit as circuit
from olf_nest.studies.mouse.session import footprint as footprint
from olf_nest.studies.mouse.session import inputs as inputs

_KEPT = (
    *(PYRAMIDAL, FEEDFORWARD, FEEDBACK),
    *("granule", "mitral", "tufted", "periglomerular", "short_axon"),
)
_COMMON = ("baseline_rate_hz", "odor_over_rest", "activated_share", "suppressed_share")
_OUTPUT = (
    *_COMMON,
    "locked_share",
    "odor_correlation",
    "peak_latency_ms",
    "decoding_accuracy_10_cells",
)
_REPORTED = {
    "mitral": _OUTPUT,
    "tufted": _OUTPUT,
    "granule": (*_COMMON, "responding_share", "responding_over_chance"),
    PYRAMIDAL: (
        *_COMMON,
        *("spontaneous_median_hz", "activated_rise_hz", "first_sniff_peak_over_rest"),
        *("never_activated_share", "fano_factor", "interval_cv", "noise_correlation"),
        *("lifetime_sparseness", *(f"decoding_accuracy_{n}_cells" for n in (10, 50, 100))),
    ),
    FEEDBACK: _COMMON,
}
_SHORTER_MS = (500, 300, 167)
_IN_SHORTER = ("activated_share", "fano_factor", "decoding_accuracy_100_cells")


class ProtocolSettings(SessionSettings):
    pass


def run(settings: ProtocolSettings, context: Context) -> Result:
    session = Session.of(settings, context)
    conditions = [*session.conditions(), session.blank()]
    tables = context.map("Odors", partial(_trials, session), conditions)
    result = session.result(tables, _KEPT)
    shorter = [ms for ms in _SHORTER_MS if ms < settings.window_ms]
    items = [(name, settings.window_ms) for name in _REPORTED] + [(PYRAMIDAL, ms) for ms in shorter]
    found = context.map("Measuring", partial(_measure, result, settings.window_ms), items)
    found |= {"spectrum": mean_spectrum(result), "reference": reference_table()}
    notes = [
        *session.notes,
        f"The model has {len(session.patterns)} "
        f"odors, {settings.trials} trials and {settings.window_ms} ms a window here; Iurilli's "
        "recordings have 15, 10 and 1,000 ms. Nearly every measure depends on these.",
        "The table `spikes` has every population but the receptors and the background.",
    ]
    record = result.run | {"notes": notes, "opening_figure": OPENING}
    return Result(
        tables | found | {"odors": session.odor_table()}, _summary(tables | found), record
    )


def _trials(session: Session, condition: Condition) -> Tables:
    """Of the blank, only the measures are kept, so that the other tables hold odors alone."""
    tables = session.trials(_KEPT, condition)
    if "odor" in condition[0]:
        return tables
    result = session.result({name: own.assign(odor=0) for name, own in tables.items()}, _KEPT)
    return {"in_air": measured(result, [PYRAMIDAL], session.settings.window_ms)["measures"]}


def _measure(result: Result, longest_ms: int, item: tuple[str, int]) -> Tables:
    population, window_ms = item
    if window_ms < longest_ms:
        table = measured(result, [population], window_ms)["measures"]
        return {"shorter_windows": table.assign(window_ms=window_ms)}
    return measured(result, [population], window_ms)


def _summary(found: Tables) -> dict[str, float]:
    every = as_summary(found["measures"])
    keys = [f"{group}_{name}" for group, names in _REPORTED.items() for name in names]
    summary = {key: every[key] for key in keys if key in every} | rhythms(found["spectrum"])
    peak = "pyramidal_first_sniff_peak_over_rest"
    summary[f"{peak}_in_air"] = as_summary(found["in_air"])[peak]
    for name in ("activated_share", "suppressed_share", "decoding_accuracy_10_cells"):
        ends = every[f"tufted_{name}"], every[f"mitral_{name}"]
        summary[f"tufted_over_mitral_{name}"] = quotient(*ends)
    for name in ("odor_correlation", "peak_latency_ms"):
        summary[f"tufted_less_mitral_{name}"] = every[f"tufted_{name}"] - every[f"mitral_{name}"]
    if (shorter := found.get("shorter_windows")) is not None:
        for row in shorter[shorter.measure.isin(_IN_SHORTER)].itertuples():
            summary[f"pyramidal_{row.measure}_in_{row.window_ms}_ms"] = row.value
    return summary
