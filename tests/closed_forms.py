"""R0 of the catalogue's models, worked out on paper."""

from types import SimpleNamespace

import numpy as np

MU = 1 / (65 * 365)
JAKARTA = {"beta": 1.44e-7, "sigma": 0.25, "gamma": 0.27, "phi": 0.06, "delta": 1 / 90}
JAKARTA |= {"mu": MU, "births": 10467629 * MU}


def random_parameters(model, seed):
    """Rates over two orders of magnitude, and births that do not match the deaths."""
    random = np.random.default_rng(seed)
    values = {name: 0.5 * 10 ** random.uniform(-2, 0) for name in model.parameters}
    if "births" in values:
        values["mu"] = 10 ** random.uniform(-5, -2)
        values["births"] = values["mu"] * 10 ** random.uniform(2, 6)
    return SimpleNamespace(**values)


def _detection(v):
    a, b = v.nu + v.gamma0 + v.mu, v.eta + v.gamma0 + v.mu
    c = v.gamma0 + v.gamma1 + v.phi + v.mu
    ill = 1 - v.p + v.p * v.nu * v.eta / (a * b)
    routes = v.p / a + v.xi_a * v.p * v.nu / (a * b) + v.xi_i * ill / c
    return v.beta * v.births / v.mu * v.sigma / (v.sigma + v.mu) * routes


def _hospital(v):
    out_i, out_p = (v.gamma_a + v.gamma_i + delta for delta in (v.delta_i, v.delta_p))
    in_hospital = v.gamma_a * v.l * v.beta / (v.gamma_r + v.delta_h)
    return v.rho1 * (v.beta + in_hospital) / out_i + v.rho2 * (v.beta_p + in_hospital) / out_p


def _seirs(v, treatment=0.0):
    exits = (v.mu + v.sigma) * (v.mu + v.gamma + v.phi + treatment)
    return v.sigma * v.beta * v.births / (v.mu * exits)


R0 = {
    "sis": lambda v: v.beta / v.gamma,
    "sird": lambda v: v.beta / (v.gamma + v.phi),
    "sir-vaccination": lambda v: v.beta / v.gamma,
    "seir-vital": lambda v: v.beta * v.sigma / ((v.mu + v.sigma) * (v.mu + v.gamma)),
    "seiapr": lambda v: (v.rho1 * v.beta + v.rho2 * v.beta_p) / v.gamma,
    "seiphrd": _hospital,
    "seirs": _seirs,
    "seirs-treatment": lambda v: _seirs(v, v.epsilon),
    "seirs-detection": _detection,
}
