"""The reliability of a network by one of three methods, for the system, its feeders and its load points."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from zonewatch.caching import cached_property
from zonewatch.grid.model import Note
from zonewatch.inputs.errors import Problem, raise_if_any
from zonewatch.inputs.listing import some
from zonewatch.parallel import IN_PROCESS, Runner
from zonewatch.reliability.effects import EffectAnalysis, FailureEffects
from zonewatch.reliability.enumeration import contributions, expected_outages, weights, worst_components, yearly
from zonewatch.reliability.indices import LoadPointOutages, rows
from zonewatch.reliability.montecarlo import Simulation, simulate
from zonewatch.reliability.network import HOURS_PER_YEAR, RadialNetwork
from zonewatch.reliability.options import ReliabilityOptions
from zonewatch.reliability.simulation import MonteCarloModel
from zonewatch.reliability.tree import Tree

Method = Literal["enumerate", "sample", "sequential"]
MAX_LOOPS_NAMED = 20


@dataclass(frozen=True, eq=False)
class ReliabilityAssessment:
    tree: Tree
    effects: FailureEffects
    options: ReliabilityOptions
    method: Method
    outages: LoadPointOutages
    simulation: Simulation | None

    @cached_property
    def system(self) -> dict[str, float]:
        return self.outages.system()

    @property
    def customers(self) -> int:
        return int(self.outages.points.customers.sum())

    @cached_property
    def feeders(self) -> list[dict[str, Any]]:
        """Highest SAIDI first."""
        points = self.outages.points
        names, group = np.unique(self.tree.feeder[points.part], return_inverse=True)
        own = {"id": names, "customers": np.bincount(group, points.customers).astype(int)}
        return rows(own | self.outages.grouped(group, len(names)), "saidi_h")

    @cached_property
    def load_points(self) -> list[dict[str, Any]]:
        """In the order of their table."""
        network, points = self.tree.network, self.outages.points
        indices = self.outages.grouped(np.arange(len(points)), len(points))
        own = {
            "id": points.id,
            "feeder": self.tree.feeder[points.part],
            "customers": points.customers,
            "failures_per_yr": indices["saifi"],
            "outage_h": indices["caidi_h"],
            "unavailability_h_per_yr": indices["saidi_h"],
            "worst_component": worst_components(network, self.effects, yearly(network.components, self.options)[1]),
        }
        return rows(own | indices | (self.simulation.point_intervals if self.simulation else {}))

    @cached_property
    def components(self) -> list[dict[str, Any]]:
        """What each adds to the system's indices, by enumeration whatever the method. Most SAIDI first."""
        network = self.tree.network
        shares = contributions(self.effects, *yearly(network.components, self.options), weights(network.points))
        own = {"id": network.components.id, "feeder": self.tree.feeder[network.components.part]}
        return rows(own | shares, "saidi_h" if self.customers else "ens_kwh")

    @cached_property
    def notes(self) -> list[Note]:
        network, simulation = self.tree.network, self.simulation
        notes = [*network.notes, *data_warnings(self.tree)]
        if network.curves and self.method != "sequential":
            notes.append(Note("ignored", "the load curves, which only the sequential method follows"))
        if (network.components.failure_shape != 1).any() and self.method != "sequential":
            notes.append(Note("ignored", "failure_shape, which only the sequential method follows"))
        if simulation and not simulation.converged:
            text = f"{simulation.years:,} years do not bring the coefficient of variation down to"
            notes.append(Note("warning", f"{text} {100 * self.options.target_cov:g}%"))
        return notes

    def record(self) -> dict[str, Any]:
        return {
            "method": self.method,
            "customers": self.customers,
            **self.system,
            **(self.simulation.record() if self.simulation else {}),
            "feeders": self.feeders,
            "load_points": self.load_points,
            "components": self.components,
            "warnings": [str(note) for note in self.notes],
        }


def assess(
    network: RadialNetwork,
    options: ReliabilityOptions,
    method: Method = "enumerate",
    years: int | None = None,
    runner: Runner = IN_PROCESS,
) -> ReliabilityAssessment:
    """Without `years`, Monte Carlo stops on the coefficient of variation."""
    tree = radial_tree(network)
    effects = EffectAnalysis(tree).effects()
    if method == "enumerate":
        return ReliabilityAssessment(tree, effects, options, method, expected_outages(network, effects, options), None)
    simulation = simulate(MonteCarloModel(tree, effects, options, method == "sequential"), options, years, runner)
    return ReliabilityAssessment(tree, effects, options, method, simulation.outages, simulation)


def radial_tree(network: RadialNetwork) -> Tree:
    """The network's tree; or a refusal that names each loop, each load without a source and each impossible rate."""
    tree, components = Tree(network), network.components
    problems = [tree.loop_problem(link) for link in tree.loops[:MAX_LOOPS_NAMED]]
    problems += [Problem(f"the load point {name} has no source") for name in network.points.id[~tree.point_fed]]
    problems += [
        Problem(f"{name} would be under repair all year", remedy="Check its failure rate and its repair time")
        for name in components.id[components.failures_per_yr * components.repair_h >= HOURS_PER_YEAR]
    ]
    if not len(network.points):
        problems.append(Problem("there are no load points"))
    raise_if_any(problems)
    return tree


def data_warnings(tree: Tree) -> list[Note]:
    """Warnings of what is allowed, but is more often a slip in the data."""
    network = tree.network
    parts, points, components = network.parts, network.points, network.components
    part = np.array(tree.part)
    failing = tree.vertex[components.part[components.failures_per_yr > 0]]
    tripped = part[np.unique(np.array(tree.trip)[failing[failing >= 0]])]
    found = {
        "some faults meet no breaker or fuse, and so cut off all that these sources feed (is a node misspelt?)": (
            parts.id[tripped[parts.is_source[tripped]]]
        ),
        "loaded beyond their capacity with nothing failed": parts.id[part[tree.overload_mw() > 0]],
        "load points at a source, which never fails": points.id[parts.is_source[points.part]],
        "load points without a price, left out of the cost": points.id[~points.priced & points.priced.any()],
    }
    return [Note("warning", f"{what}: {some(names)}") for what, names in found.items() if len(names)]
