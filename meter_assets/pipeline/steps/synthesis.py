"""The steps that make synthetic profiles."""

from meter_assets.pipeline.step import Need, Step
from meter_assets.settings import Settings
from meter_assets.warehouse.tables import synthesis as tables

RECENT_WEEKS = 2  # before a week, that set the level of its profiles


def _history(settings: Settings) -> tuple[Need, Need]:
    back = settings.synthesis.window_weeks - 1
    return Need("imputed_profiles", back=back), Need("weather", back=back)


STEPS = (
    Step(
        "What synthetic profiles take from the fleet as a whole: the days on which everyone used more or less, how "
        "summed peaks compare with real ones, and what unmetered buildings are likely to use.",
        (tables.SYNTHESIS_RHYTHM, tables.FLEET_FIDELITY, tables.UNMETERED_BUILDINGS, tables.BUILDING_VALIDATION),
        "meter_assets.pipeline.compute.synthesis_fit:fleet",
        needs=lambda settings: (*_history(settings), Need("buildings")),
        group="synthesis",
        settings=("synthesis",),
        version=2,
        split="fleet",
        is_fit=True,
    ),
    Step(
        "A Markov model of each consumer's load, and how closely a walk of it resembles the real load.",
        (tables.SYNTHESIS_MODELS, tables.SYNTHESIS_FIDELITY),
        "meter_assets.pipeline.compute.synthesis_fit:models",
        needs=lambda settings: (*_history(settings), Need("synthesis_rhythm")),
        group="synthesis",
        settings=("synthesis",),
        is_fit=True,
    ),
    Step(
        "A synthetic week for each consumer and each unmetered building, walked from the latest models. It resembles "
        "the source's recent load without repeating any real day.",
        (tables.SYNTHETIC_PROFILES,),
        "meter_assets.pipeline.compute.synthetic_profiles:synthetic_profiles",
        needs=(
            Need("synthesis_models"),
            Need("synthesis_rhythm"),
            Need("unmetered_buildings"),
            Need("imputed_profiles", back=RECENT_WEEKS, ahead=-1),
            Need("weather", back=RECENT_WEEKS),
        ),
        group="synthesis",
        settings=("synthesis",),
    ),
)
