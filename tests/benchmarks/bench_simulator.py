"""Probes a second that the simulator handles on an AS graph, with the real routers and real bytes.

Run from the project's root: python -m tests.benchmarks.bench_simulator [--topology FILE] [--joins N]

The time covers all that a join causes (IGMP, routes, replies, the join itself, the leave and the recording).
The peer is networkx's breadth-first search over the same graph, which only looks at each link.
"""

import argparse
import functools
import gc
import random
import statistics
import time
import timeit
from pathlib import Path

import networkx as nx

from daemons.wire import address
from testbed.api.runs import open_driver, prepare
from testbed.lab.importers import import_topology
from testbed.scenario.controller import Controller
from testbed.simulation.clock import seldom_collecting
from tests.support.data import DATA

GROUP = address("232.1.1.1")
NEVER = "10000h"
QUIET = dict.fromkeys(["bgp_hold_time", "branch_refresh", "igmp_query_interval"], NEVER)
"""No link or daemon fails here, so nothing needs keeping alive."""
SECONDS_BETWEEN_JOINS = 5


@seldom_collecting()  # as in any simulated run
def run(protocol, options):
    topology = import_topology(options.topology)
    joiners = random.Random(1).sample(sorted(topology.routers), options.hosts)
    hosts = {"src": options.sender} | {f"h{number}": router for number, router in enumerate(joiners)}
    lab = {"topology": topology, "hosts": hosts, "timers": QUIET}
    began = time.process_time()
    plan = prepare(lab, protocol, {"max_deviation": options.deviation}, seed=1)
    driver = open_driver(plan, sim=True, folder=None, trace_messages=False)
    controller = Controller(driver)
    controller.converge()
    gc.collect()
    ready = time.process_time()
    for number in range(options.joins):
        driver.join(number, f"h{number % options.hosts}", GROUP, plan.addresses["src"])
        if number >= options.members:
            driver.leave(number - options.members)
        driver.advance_to(driver.now() + SECONDS_BETWEEN_JOINS)
    result = controller.finish().result()
    seconds = time.process_time() - ready
    probes = result.messages["drpj.neighborsearch"]
    assert result.ok and all(join.path for join in result.joins)
    assert sum(join.probes for join in result.joins) == probes
    return probes, seconds, ready - began


def links_a_second(options):
    graph = nx.Graph(segment.members for segment in import_topology(options.topology).segments)
    search = functools.partial(nx.single_source_shortest_path_length, graph, options.sender)
    times = timeit.repeat(search, timer=time.thread_time, number=1, repeat=1000)
    return 2 * graph.number_of_edges() / statistics.median(times)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--topology", default=str(DATA / "topologies" / "as20000102.txt"))
    parser.add_argument("--sender", default="14427")
    parser.add_argument("--joins", type=int, default=3000)
    parser.add_argument("--hosts", type=int, default=200, help="they join in turn, again and again")
    parser.add_argument("--members", type=int, default=20, help="at a time")
    parser.add_argument("--deviation", type=int, default=0)
    parser.add_argument("--protocols", default="drpj,dsj,flooding-ttl")
    options = parser.parse_args()
    if not Path(options.topology).is_file():
        parser.error(
            f"{options.topology} is missing; docs/experiments.md says where to get the paper's graph"
        )
    peer = links_a_second(options)
    print(f"networkx: {peer:,.0f} link ends a second")
    for protocol in options.protocols.split(","):
        probes, seconds, start_up = run(protocol, options)
        print(
            f"{protocol:>12}: {probes:>10,} probes in {seconds:5.1f} s of CPU,"
            f" {probes / seconds:7,.0f} a second, {peer * seconds / probes:.0f} link ends of the peer each;"
            f" start-up {start_up:.1f} s"
        )


if __name__ == "__main__":
    main()
