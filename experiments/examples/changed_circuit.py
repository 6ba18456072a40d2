"""Change a circuit: how does the bulb respond to an odor with weaker or stronger inhibition?"""

import pandas as pd

import olf_nest as olf

bulb = olf.bulb(radius_um=150, seed=1)
odor = olf.odor(bulb, glomeruli=4, seed=2)

# A circuit never changes; each of these is a new one that shares the anatomy.
circuits = {
    "no inhibition": bulb.without("granule_to_mitral"),
    "as published": bulb,
    "strong inhibition": bulb.with_projection("granule_to_mitral", gain=4),
    "depolarised granule cells": bulb.with_parameters("granule", I_e=50.0),
}
summaries = {
    name: olf.simulate(circuit, odor, duration_ms=300).summary for name, circuit in circuits.items()
}
rates = pd.DataFrame(summaries).T
print(rates.round(1))
