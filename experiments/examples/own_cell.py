"""A cell of your own, from leaky_cell.nestml, as a reader of the bulb's output."""

from pathlib import Path

import olf_nest as olf

bulb = olf.bulb(radius_um=150, seed=1)
circuit = bulb.with_parts(
    olf.Population("reader", "leaky_cell", 50, {"drive": 5.0}),
    olf.Projection("mitral", "reader", olf.RandomWiring(probability=0.2, weight=1.0, seed=3)),
    model_files=[Path(__file__).with_name("leaky_cell.nestml")],  # compiled on first use
)
air = olf.odor(circuit, glomeruli=0, seed=2, name="air")
odor = olf.odor(circuit, glomeruli=4, seed=2, name="odor")
result = olf.simulate(circuit, [air, odor], duration_ms=300)

counts = result.spikes.groupby(["population", "stimulus"], observed=False).size().unstack()
print(counts)
