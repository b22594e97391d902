"""How far the savings depend on two things that the paper leaves open: the core's place and the delays."""

from collections.abc import Iterator, Mapping, Sequence

import networkx as nx

from testbed.experiments.estimates import saving
from testbed.experiments.findings import Row, Section, bars, column
from testbed.experiments.gst.guidance import CBT, GST, ODT
from testbed.experiments.jobs import Job
from testbed.lab.topology import Topology
from testbed.report.plot import Plot

_TREES = {"CBT": CBT, "GST": GST, "ODT": ODT}
_MEASURES = {"delay": "delay_ms", "cost": "cost"}


def places(topology: Topology) -> dict[str, str]:
    """The routers with the fewest and the most hops to all others."""
    closeness = nx.closeness_centrality(nx.Graph(segment.members for segment in topology.segments))
    ranked = sorted(topology.routers, key=closeness.__getitem__)
    return {"central": ranked[-1], "outermost": ranked[0]}


def jobs(
    domains: Mapping[tuple[str, int], Topology], members: int, sequences: int
) -> Iterator[tuple[Row, Job]]:
    """Each with its setting. The domains are keyed by their kind of costs and their seed."""
    previous = None
    for (costs, seed), topology in domains.items():
        if topology is not previous:  # a given one serves every seed, and a large one is slow to rank
            previous, cores = topology, places(topology)
        for place, core in cores.items():
            for tree, guidance in _TREES.items():
                label = f"{tree}, {place} core, costs {costs}, seed {seed}"
                job = guidance.job(label, topology, [members], sequences, seed, core=core)
                yield {"link costs": costs, "core": place, "tree": tree}, job


def section(runs: Sequence[Row]) -> Section:
    rows: list[Row] = []
    for costs, place in dict.fromkeys((run["link costs"], run["core"]) for run in runs):
        setting = {"link costs": costs, "core": place}
        savings = {
            f"{tree} {label} saved %": saving(
                column(runs, measure, tree=tree, **setting), column(runs, measure, tree="CBT", **setting)
            )
            for label, measure in _MEASURES.items()
            for tree in ("GST", "ODT")
        }
        rows.append(setting | savings)
    names = [f"{row['core']}, {row['link costs']}" for row in rows]
    plot = Plot(bars(rows, list(rows[0])[2:]), "Core and link costs", "Less than CBT (%)", categories=names)
    note = f"{runs[0]['members']} members. The paper gives neither its core nor its links' delays."
    return Section("cores", "By the core's place and the link costs", rows, [plot], note)
