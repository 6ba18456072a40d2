"""The parameters of Adams et al. (2019). Rates have no unit; time is in units of tau_M = tau_C."""

from olf_nest.settings import Settings, setting

PAPER = "Adams et al. 2019, Methods"
CODE = "the authors' program, ModelDB 247188"
MOST_CELLS = 65_535  # of a population that granule cells listen to; they are numbered in 16 bits


class BulbSettings(Settings):
    spontaneous_rate: float = setting(0.2, "Mitral input without odor, M_sp.", source=PAPER, ge=0)
    granule_threshold: float = setting(3.0, "Granule threshold, G_th.", source=PAPER, ge=0)
    feedback_weight: float = setting(
        3.0, "Weight of a cortical synapse on a granule cell, w_GC.", source=PAPER, ge=0
    )
    mitral_partners: int = setting(
        16, "Mitral cells of each granule cell.", source=PAPER, ge=1, le=500
    )
    cortical_partners: int = setting(
        2, "Cortical cells of each granule cell.", source=PAPER, ge=0, le=500
    )


class CortexSettings(Settings):
    odor_cells: int | None = setting(
        None,
        "Cortical cells that the bulb drives. Unset: one for each mitral cell. A number gives "
        "the expansion of S6 Fig, in which each has `mitral_inputs` random inputs.",
        ge=1,
        le=MOST_CELLS,
    )
    mitral_inputs: int = setting(1, "Mitral inputs of each cell, if odor_cells is set.", ge=1)
    mitral_weight: float = setting(1.0, "Weight of a mitral input, w_CM.", source=CODE, ge=0)
    contexts: tuple[str, ...] = setting(("c1", "c2"), "The names of the contexts.", source=PAPER)
    cells_per_context: int = setting(24, "Cells that each context drives.", source=PAPER, ge=1)
    context_input: float = setting(2.0, "Their input, A_context.", source=PAPER, ge=0)
    slope: float = setting(3.0, "Steepness of the sigmoid, gamma_C.", source=PAPER, gt=0)
    threshold: float = setting(0.2, "Midpoint of the sigmoid, C_th.", source=PAPER)
    max_rate: float = setting(1.0, "Top of the sigmoid, C_max.", source=PAPER, gt=0)
    inhibition: float = setting(0.05, "All-to-all inhibition, w_inh.", source=PAPER, ge=0)


class HebbianSettings(Settings):
    rate: float = setting(10.0, "Learning rate, eta.", source=PAPER, ge=0)
    threshold: float = setting(0.2, "Rate above which synapses grow, Omega.", source=PAPER)
    decay: float = setting(0.1, "Decay of all weights, kappa.", source=PAPER, ge=0)
    prefactor: float = setting(0.8, "Factor on the Hebbian term; 1 in Eq 4.", source=CODE, ge=0)
    max_weight: float = setting(0.06, "Upper limit and starting weight, W_max.", source=PAPER, ge=0)
    recurrence: float = setting(
        0.05, "Factor on recurrent excitation during learning, alpha_learn.", source=PAPER, ge=0
    )


class TurnoverSettings(Settings):
    target_cells: int = setting(2000, "Granule cells aimed at, N_aim.", source=PAPER, ge=10)
    birth_fraction: float = setting(
        0.1, "Births a step, as a fraction of target_cells.", source=PAPER, ge=0, le=1
    )
    survival_slope: float = setting(5.0, "Steepness of survival, gamma_R.", source=PAPER, gt=0)
    survival_threshold: float = setting(
        3.0, "Resilience at which half the cells survive a step, R_0.", source=PAPER
    )
    start_inhibition: float = setting(
        1e-6, "Granule-to-mitral weight g before it is adjusted.", source=CODE, gt=0
    )

    @property
    def births(self) -> int:
        """Granule cells born in a step."""
        return round(self.birth_fraction * self.target_cells)


class SolverSettings(Settings):
    tolerance: float = setting(
        1e-6, "Largest rate of change left in a steady state that is measured.", gt=0, le=0.01
    )
    evolution_tolerance: float = setting(
        1e-4, "The same, for the steady states that decide survival.", gt=0, le=0.01
    )
    max_time: float = setting(
        500.0, "A network that is still changing then is an error.", unit="tau", source=CODE, gt=0
    )


class AdamsSettings(Settings):
    """Every parameter of the model. The number of mitral cells is that of the odors' channels."""

    bulb: BulbSettings = BulbSettings()
    cortex: CortexSettings = CortexSettings()
    hebbian: HebbianSettings = HebbianSettings()
    turnover: TurnoverSettings = TurnoverSettings()
    solver: SolverSettings = SolverSettings()
