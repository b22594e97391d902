"""Experiments and sweeps turn the message trace off, which lets the simulator flood a batch at a time."""

import random

import pytest

from testbed.api.runs import prepare, record
from testbed.simulation.streams import SimStream
from tests.support.churn import random_lab
from tests.support.labs import GROUP


def troubled_lab(seed):
    rng = random.Random(seed)
    lab = random_lab(rng, routers=14, lans=seed % 2, senders=1)
    lab["links"][3]["delay"] = "2ms"
    link, router = rng.choice(lab["links"])["ends"], f"r{rng.randint(1, 14)}"
    receivers = [host for host in lab["hosts"] if host != "s1"]
    lab["scenario"] = [
        {"at": 0, "send": "s1", "group": GROUP, "rate": 20},
        *({"at": 0.5 * n, "join": host, "group": GROUP, "source": "s1"} for n, host in enumerate(receivers)),
        {"at": 1, "fail": link},
        {"at": 1.5, "kill": router},
        {"at": 2.5, "start": router},
        {"at": 3, "restore": link},
    ]
    return lab | {"duration": 8}


@pytest.mark.parametrize("sessions", ["always", "on-demand"])
@pytest.mark.parametrize(("seed", "protocol"), [(0, "drpj"), (1, "dsj"), (2, "flooding-ttl"), (3, "drpj")])
def test_a_run_is_the_same_with_and_without_the_trace(monkeypatch, seed, protocol, sessions):
    plan = prepare(troubled_lab(seed), protocol, {"max_deviation": 1, "bgp_sessions": sessions}, seed)
    traced = record(plan, sim=True).result()

    batched, write = [], SimStream.write_at_once
    monkeypatch.setattr(SimStream, "write_at_once", lambda *each: batched.append(write(*each)) or batched[-1])
    untraced = record(plan, sim=True, trace_messages=False).result()

    assert any(batched)
    assert untraced == traced
    assert sum(join.probes for join in untraced.joins) == untraced.messages["drpj.neighborsearch"] > 0
