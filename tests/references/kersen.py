"""Kersen 2022, Eqs 10-21, written out plainly: four gates at every synapse, forward Euler.

It shares no equation with the package. Only drawn parameters and wiring come from a circuit.
"""

from types import SimpleNamespace

import numpy as np

DT = 0.1
W, KAPPA, ALPHA = 0.5, 0.006, 0.1
G_AMPA, G_NMDA, G_GABA = 0.73, 0.84, 0.13
TAUS = {"ampa": 5.5, "rise": 10.0, "decay": 80.0, "gaba": 18.0}
E_INH = -70.0
MICROVOLTS = 0.003 / (4 * np.pi)  # for a pA at a mm


def unblocked(v):
    return 1 / (1 + np.exp(-0.062 * v) / 3.57)


class Cells:
    """Eqs 10 and 11."""

    def __init__(self, parameters, size, peak):
        self.p = SimpleNamespace(**{k: np.broadcast_to(v, size) for k, v in parameters.items()})
        self.v, self.u, self.peak = self.p.V_r.copy(), np.zeros(size), peak

    def step(self, current, noise=0.0):
        p, v = self.p, self.v
        v = v + DT * ((p.k * (v - p.V_r) * (v - p.V_t) - self.u + current) / p.C_m + noise)
        self.u = self.u + DT * p.a * (p.b * (v - p.V_r) - self.u)
        fired = v >= self.peak
        self.v = np.where(fired, p.c, v)
        self.u += fired * p.d
        return fired


class SensorySynapses:
    """Table 3: 100 saturating synapses on each mitral cell."""

    def __init__(self, cells):
        self.ampa, self.n, self.nmda = np.zeros((3, cells, 100))

    def current(self, v):
        return -v * (6.7 * self.ampa.sum(axis=1) + 12 * self.nmda.sum(axis=1) * unblocked(v))

    def step(self, hit):
        self.nmda += DT * (-self.nmda / 70 + 0.03 * self.n * (1 - self.nmda))
        self.n -= DT * self.n / 13
        self.ampa -= DT * self.ampa / 14.3
        self.ampa[hit] += W * (1 - self.ampa[hit])
        self.n[hit] += W * (1 - self.n[hit])


def sniff(time_ms, phase):
    return 0.5 + 0.25 * (np.sin(2 * np.pi * 6 * time_ms / 1000 - phase) + 1)


def matrix(traces, population, variable):
    """A recorded variable as [step, cell]."""
    own = traces[traces.population == population]
    return own.pivot(index="time_ms", columns="cell", values=variable).to_numpy()


def random_input(traces):
    """The noise and the sensory events that NEST drew, and nothing else of its run."""
    noise = np.column_stack([matrix(traces, name, "xi")[:, 0] for name in ("mitral", "granule")])
    events = np.diff(matrix(traces, "mitral", "sensory_events"), axis=0, prepend=0) > 0
    synapse = matrix(traces, "mitral", "hit").astype(int)

    def hits(step):
        return np.flatnonzero(events[step]), synapse[step, events[step]]

    return {"noise": noise, "hits": hits}


def simulate(circuit, steps, current, *, delay=0, hits=None, noise=None, as_published=None):
    """`current(step)` is injected and `hits(step)` indexes the sensory synapses that get an event.

    `delay` is in steps. `noise` is [step, population]. With a generator in `as_published`, time
    constants and both conductances vary by synapse and kappa by mitral cell, as in the paper.
    Without, the departures that docs/models.md lists apply.
    """
    up, down = circuit.synapses("mitral_to_granule"), circuit.synapses("granule_to_mitral")
    m, g = up.source.to_numpy(np.intp), up.target.to_numpy(np.intp)
    assert (down.source == g).all() and (down.target == m).all()
    mitrals, granules = circuit.sizes["mitral"], circuit.sizes["granule"]
    mitral = Cells(circuit.populations["mitral"].parameters, mitrals, 30)
    granule = Cells(circuit.populations["granule"].parameters, granules, 25)
    sensory = SensorySynapses(mitrals)

    def varied(mean, size=None):
        return mean * as_published.normal(1, 0.1, size or len(m)) if as_published else mean

    w_up, w_down = up.weight.to_numpy(float), down.weight.to_numpy(float)
    w_nmda = varied(1.0) if as_published else w_up
    kappa = varied(KAPPA, mitrals)[m] if as_published else KAPPA
    keep = {name: 1 - DT / varied(tau) for name, tau in TAUS.items()}
    lfp_up, lfp_down = up.lfp_weight.to_numpy(float), down.lfp_weight.to_numpy(float)
    ampa, n, nmda, gaba = np.zeros((4, len(m)))
    mitral_fired, granule_fired = (
        np.zeros((steps, mitrals), bool),
        np.zeros((steps, granules), bool),
    )
    out = SimpleNamespace(mitral_v=[], granule_v=[], lfp=[])

    def arrived(fired, step):
        return fired[step] if step >= 0 else np.zeros(fired.shape[1], bool)

    for step in range(steps):
        block = unblocked(granule.v)
        excitation = G_AMPA * np.bincount(g, w_up * ampa, granules)
        excitation += G_NMDA * np.bincount(g, w_nmda * nmda, granules) * block
        into_mitral = G_GABA * np.bincount(m, w_down * gaba, mitrals) * (E_INH - mitral.v)
        if not as_published:
            outward = lfp_up * (G_AMPA * ampa + G_NMDA * nmda * block[g]) * granule.v[g]
            outward += lfp_down * G_GABA * gaba * (mitral.v[m] - E_INH)
            out.lfp.append(MICROVOLTS * outward.sum())
        into_mitral += current(step)
        if hits:
            into_mitral += sensory.current(mitral.v)
            sensory.step(hits(step))
        xi = (0, 0) if noise is None else noise[step]
        mitral_fired[step] = mitral.step(into_mitral, xi[0])
        granule_fired[step] = granule.step(-excitation * granule.v, xi[1])

        nmda = nmda * keep["decay"] + DT * ALPHA * n * (1 - nmda)
        n *= keep["rise"]
        ampa *= keep["ampa"]
        gaba *= keep["gaba"]
        if (spikes := arrived(mitral_fired, step - delay)).any():
            at = spikes[m]
            ampa[at] += W * (1 - ampa[at])
            n[at] += W * (1 - n[at])
        # The graded term crosses two synapses, so it is delayed twice.
        if (spikes := arrived(mitral_fired, step - 2 * delay)).any():
            at = spikes[m]
            count = np.bincount(g[at], None if as_published else w_up[at], granules)[g]
            gaba += (1 - gaba) * (
                1 - (1 - kappa * W) ** count if as_published else kappa * W * count
            )
        if (spikes := arrived(granule_fired, step - delay)).any():
            at = spikes[g]
            gaba[at] += W * (1 - gaba[at])
        if not as_published:
            out.mitral_v.append(mitral.v)
            out.granule_v.append(granule.v)
    out.fired = {"mitral": mitral_fired, "granule": granule_fired}
    return out
