"""How far the savings depend on two things that the paper leaves open: the core's place and the delays."""

from collections.abc import Iterator, Mapping, Sequence

import networkx as nx

from testbed.experiments.estimates import saving
from testbed.experiments.findings import Row, Section, bars, column
from testbed.experiments.gst.measure import build_trees
from testbed.experiments.jobs import Job
from testbed.lab.topology import Topology
from testbed.report.plot import Plot

_TREES: dict[str, tuple[str, dict[str, object]]] = {
    "CBT": ("cbt", {}),
    "GST": ("gst", {"candidates": 5, "li_iterations": 3}),
    "ODT": ("gst", {"candidates": "all", "li_iterations": 0}),
}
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
    for (costs, seed), topology in domains.items():
        for place, core in places(topology).items():
            for tree, (protocol, options) in _TREES.items():
                arguments = {
                    "topology": topology,
                    "protocol": protocol,
                    "options": options | {"core": core},
                    "sizes": [members],
                    "sequences": sequences,
                    "seed": seed,
                }
                label = f"{tree}, {place} core, costs {costs}, seed {seed}"
                yield {"link costs": costs, "core": place, "tree": tree}, Job(label, build_trees, arguments)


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
