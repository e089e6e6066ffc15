"""The peers. Each is set up once, outside the timing, and then called by its cheapest route."""

from __future__ import annotations

import os
import sys
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from benchmarks.mass_action import MassAction

Simulate = Callable[[int, int], ArrayLike]  # (paths, seed) -> final counts as [path, species]


@dataclass(frozen=True)
class Solver:
    tool: str
    setting: str
    prepare: Callable[[MassAction, float], Simulate]  # may write in the working directory
    is_exact: bool = True


def _rebop(network: MassAction, time: float, *, sparse: bool) -> Simulate:
    import rebop

    model = rebop.Gillespie()
    for reaction in network.reactions:
        model.add_reaction(reaction.constant, *map(network.named, (reaction.reactants, reaction.products)))
    names = network.names
    core = model.gillespie  # `model.run` builds an xarray dataset per path, which takes longer than a short path
    core.set_init(dict(zip(names, network.initial, strict=True)))

    def path(seed: int) -> list[int]:
        _, counts = core.run(time, 1, params={}, seed=seed, sparse=sparse, var_names=None)
        return [counts[name][-1] for name in names]

    return lambda paths, seed: [path(seed + offset) for offset in range(paths)]


def _bngsim(network: MassAction, time: float, **options: Any) -> Simulate:
    import bngsim

    Path("model.net").write_text(network.as_net_file())
    simulator = bngsim.Simulator(bngsim.Model.from_net("model.net"), **options)

    def simulate(paths: int, seed: int) -> ArrayLike:
        results = simulator.run_replicates(paths, t_span=(0, time), n_points=2, seed=seed)
        return [np.asarray(result.species)[-1] for result in results]

    simulator.run_replicates(1, t_span=(0, time * 1e-6), n_points=2, seed=0)  # compiles its propensities
    return simulate


def _copasi_document(network: MassAction) -> Any:
    import COPASI

    document = COPASI.CRootContainer.addDatamodel()
    model = document.getModel()
    model.setQuantityUnit("#")
    model.createCompartment("cell", 1.0)
    species = [
        model.createMetabolite(name, "cell", count) for name, count in zip(network.names, network.initial, strict=True)
    ]
    for j, reaction in enumerate(network.reactions):
        created = model.createReaction(f"r{j}")
        created.setReversible(False)
        for index in reaction.reactants:
            created.addSubstrate(species[index].getKey())
        for index in reaction.products:
            created.addProduct(species[index].getKey())
        law, constant = ("Mass action", "k1") if reaction.reactants else ("Constant flux", "v")
        created.setFunction(f"{law} (irreversible)")
        created.setParameterValue(constant, reaction.constant)
        for index in reaction.reactants:
            created.addParameterObject("substrate", species[index])
    model.compileIfNecessary()
    return document


def _copasi(network: MassAction, time: float, *, method: str, options: dict[str, float] | None = None) -> Simulate:
    import COPASI

    document = _copasi_document(network)
    task = document.getTask("Time-Course")
    task.setMethodType(getattr(COPASI.CTaskEnum, f"Method_{method}"))
    task.getProblem().setDuration(time)
    task.getProblem().setStepNumber(1)
    task.getProblem().setTimeSeriesRequested(False)
    parameter = task.getMethod().getParameter
    for name, value in (options or {}).items():
        parameter(name).setDblValue(value)
    parameter("Max Internal Steps").setIntValue(2**31 - 1)
    parameter("Use Random Seed").setBoolValue(True)
    seed_parameter = parameter("Random Seed")
    species = {one.getObjectName(): one for one in document.getModel().getMetabolites()}
    ordered = [species[name] for name in network.names]
    if not task.initializeRaw(COPASI.CCopasiTask.NO_OUTPUT):
        raise RuntimeError(COPASI.CCopasiMessage.getAllMessageText())
    container = task.getMathContainer()

    def path(seed: int) -> list[float]:
        seed_parameter.setUIntValue(seed)
        if not task.processRaw(True):
            raise RuntimeError(COPASI.CCopasiMessage.getAllMessageText())
        container.pushAllTransientValues()
        return [one.getValue() for one in ordered]

    return lambda paths, seed: [path(seed + offset) for offset in range(paths)]


def _gillespy2(network: MassAction, time: float, *, solver: str) -> Simulate:
    import gillespy2

    # Outside an activated environment it does not find SCons, which it builds with.
    os.environ["PATH"] = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    model = gillespy2.Model(name="benchmark")
    for name, count in zip(network.names, network.initial, strict=True):
        model.add_species(gillespy2.Species(name=name, initial_value=count, mode="discrete"))
    for j, reaction in enumerate(network.reactions):
        reactants, products = (Counter(network.named(side)) for side in (reaction.reactants, reaction.products))
        # Written out, since its own mass action stops at the second order. It compiles to the same code.
        factors = [f"({name} - {less})" for name, order in reactants.items() for less in range(order)]
        law = " * ".join([f"k{j}", *factors])
        model.add_parameter(gillespy2.Parameter(name=f"k{j}", expression=reaction.constant))
        model.add_reaction(gillespy2.Reaction(f"r{j}", dict(reactants), dict(products), propensity_function=law))
    model.timespan([0, time])
    compiled = getattr(gillespy2, solver)(model=model)

    def simulate(paths: int, seed: int) -> ArrayLike:
        results = compiled.run(number_of_trajectories=paths, seed=seed)
        return [[result[name][-1] for name in network.names] for result in results]

    return simulate


_PARTITION = {"Lower Limit": 200.0, "Upper Limit": 250.0}  # below every fast species of the paper's examples

SOLVERS = (
    Solver("bngsim", "direct, compiled", partial(_bngsim, method="ssa")),
    Solver("bngsim", "direct, interpreted", partial(_bngsim, method="ssa", codegen=False)),
    Solver("rebop", "sparse", partial(_rebop, sparse=True)),
    Solver("rebop", "dense", partial(_rebop, sparse=False)),
    Solver("COPASI", "direct", partial(_copasi, method="directMethod")),
    Solver("COPASI", "next reaction", partial(_copasi, method="stochastic")),
    Solver("GillesPy2", "direct, C++", partial(_gillespy2, solver="SSACSolver")),
    Solver("COPASI", "hybrid LSODA", partial(_copasi, method="hybridLSODA", options=_PARTITION), False),
    Solver("COPASI", "adaptive SSA/tau", partial(_copasi, method="adaptiveSA"), False),
    Solver("bngsim", "partial scaling", partial(_bngsim, method="psa", poplevel=100), False),
    Solver("GillesPy2", "tau-leap, C++", partial(_gillespy2, solver="TauLeapingCSolver"), False),
)
DISTRIBUTIONS = ("rebop", "bngsim", "python-copasi", "gillespy2")
