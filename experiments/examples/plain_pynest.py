"""Our mitral cell in a plain PyNEST script: its f-I curve, with NEST's own devices."""

import nest
import numpy as np

import olf_nest as olf

nest.verbosity = nest.VerbosityLevel.WARNING
nest.ResetKernel()
nest.resolution = 0.1
olf.install_models()

currents_pa = np.linspace(0, 700, 8)
cells = nest.Create("kersen_mitral", len(currents_pa), params={"noise": 0.0})
sources = nest.Create("dc_generator", len(currents_pa), params={"amplitude": currents_pa})
recorders = nest.Create("spike_recorder", len(currents_pa))
nest.Connect(sources, cells, "one_to_one")
nest.Connect(cells, recorders, "one_to_one")
nest.Simulate(1000.0)

rates_hz = np.array(recorders.n_events)
for current_pa, rate_hz in zip(currents_pa, rates_hz, strict=True):
    print(f"{current_pa:4.0f} pA  {rate_hz:3d} Hz")
