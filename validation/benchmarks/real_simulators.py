"""Two simulators as they come. It needs the extra `simulators`."""

import os
import warnings
from functools import cache

import numpy as np
import pandas as pd
from scipy import stats

import pyshapley as ps

from ..common import Row, expect, markdown, repeat

PLAIN_RUNS = 4000
CELL = {
    "Negative electrode thickness [m]": stats.norm(85e-6, 4e-6),
    "Positive electrode thickness [m]": stats.norm(76e-6, 4e-6),
    "Current function [A]": stats.uniform(4, 2),
}
GRID = ps.Inputs({"load": stats.norm(2.6, 0.5), "lines": stats.lognorm(0.15)}, [[1, 0.3], [0.3, 1]])
LOW_VOLTAGE = 0.55


@cache
def battery():
    os.environ["PYBAMM_DISABLE_TELEMETRY"] = "true"
    import pybamm

    values = pybamm.ParameterValues("Chen2020")
    return lambda x: pybamm.Simulation(
        pybamm.lithium_ion.SPM(), parameter_values=pybamm.ParameterValues({**values, **x})
    ).solve([0, 7200])


def discharge(x):
    """Down to the cut-off, on the solver's own times."""
    solution = battery()(dict(zip(CELL, x)))
    return {
        "voltage": pd.Series(solution["Voltage [V]"].entries, solution.t).rename_axis("time"),
        "capacity": solution["Discharge capacity [A.h]"].entries[-1],
    }


def of_battery() -> Row:
    both = ps.shapleyEffects(ps.Model(discharge, vectorized=False), CELL, 60, rng=0)
    model = ps.Model(lambda x: discharge(x)["capacity"], vectorized=False)
    alone = ps.shapleyEffects(model, CELL, 60, rng=0).Shapley["original"]
    gap = np.abs(both.by_output["Shapley"].loc["capacity", "original"] - alone).max()
    expect(gap < 1e-3, "a capacity whose effects are those that it has alone")
    return {
        "Simulator": "PyBaMM: a discharge curve and its capacity, 60 runs",
        "Result": f"The capacity's effects differ from those that it has alone by {gap:.0e}.",
    }


@cache
def feeder():
    import pandapower.networks

    net = pandapower.networks.case33bw()
    return net, net.line["length_km"].copy()


def lowest_voltage(x):
    """The solver raises an error past the collapse."""
    import pandapower

    net, lengths = feeder()
    net.load["scaling"], net.line["length_km"] = x[0], lengths * x[1]
    pandapower.runpp(net, numba=False, max_iteration=20)
    return net.res_bus["vm_pu"].min()


def plain_events(seed: int) -> int:
    from pandapower import LoadflowNotConverged

    def is_low(x):
        try:
            return lowest_voltage(x) < LOW_VOLTAGE
        except LoadflowNotConverged:
            return True

    return sum(map(is_low, GRID.sample(PLAIN_RUNS // 2, rng=seed)))


def of_grid() -> Row:
    model = ps.Model(lowest_voltage, vectorized=False, missing="event")
    study = ps.shapleyTarget(model, GRID, LOW_VOLTAGE, 1000, upper=False, rng=0)
    p, _, low, high = study.probability.iloc[0]
    plain = stats.binomtest(sum(repeat(plain_events, 2)), PLAIN_RUNS)
    bounds = plain.proportion_ci()
    expect(bounds.low < p < bounds.high, "the probability of a low voltage")
    return {
        "Simulator": f"pandapower: a low voltage, 1,000 runs of which {len(study.failed)} collapse",
        "Result": f"p = {p:.4f} ({low:.4f} to {high:.4f}); {PLAIN_RUNS:,} plain runs give "
        f"{plain.statistic:.4f} ({bounds.low:.4f} to {bounds.high:.4f}).",
    }


def run() -> str:
    with warnings.catch_warnings(action="ignore"):
        return markdown([of_battery(), of_grid()])
