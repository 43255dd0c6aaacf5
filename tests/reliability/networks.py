"""Networks for the tests and the benchmark, written as the tables that a user would give."""

import csv
from pathlib import Path

import numpy as np

from zonewatch.reliability.reading import read_network

EXAMPLES = Path(__file__).resolve().parents[2] / "config" / "examples"


def write_tables(folder, **tables):
    folder.mkdir(parents=True, exist_ok=True)
    for name, rows in tables.items():
        if rows:
            with (folder / f"{name}.csv").open("w", newline="", encoding="utf-8") as file:
                writer = csv.DictWriter(file, list(dict.fromkeys(key for row in rows for key in row)))
                writer.writeheader()
                writer.writerows(rows)
    return folder


def read_tables(folder, *names):
    tables = {}
    for name in names or ("sections", "load_points", "ties"):
        with (folder / f"{name}.csv").open(newline="", encoding="utf-8") as file:
            tables[name] = list(csv.DictReader(file))
    return tables


def built(folder, **tables):
    return read_network(write_tables(folder, **tables))


def section(start, end, at_from="", at_to="", rate=0.1, repair_h=5, **more):
    """It is named after the node at its far end."""
    ends = {"section": f"to-{end}", "from_node": start, "to_node": end}
    return (
        ends | {"failures_per_yr": rate, "repair_h": repair_h, "device_at_from": at_from, "device_at_to": at_to} | more
    )


def load(node, customers=100, mw=1, **more):
    return {"load_point": node, "customers": customers, "average_load_mw": mw} | more


def tie(a, b, **more):
    return {"node_a": a, "node_b": b} | more


def random_tables(seed, nodes=10, ties=2, remote=0.0, capacity=False, heads=("breaker",)):
    """Three feeders from two sources, branching at random, with any device anywhere."""
    random = np.random.default_rng(seed)
    sections, devices = [], ["", "disconnector", "disconnector", "fuse", "breaker"]
    for node in range(nodes):
        start = f"S{node % 2}" if node < 3 else f"N{random.integers(max(node - 4, 0), node)}"
        at = {"from": random.choice(heads if node < 3 else devices), "to": random.choice(["", "", *devices])}
        more = {
            f"remote_at_{end}": "yes" if random.random() < (0.8 if device == "breaker" else remote) else "no"
            for end, device in at.items()
            if device in ("breaker", "disconnector")
        }
        rate, repair_h = random.integers(1, 30) / 100, random.choice([0.5, 3, 8])
        sections.append(section(start, f"N{node}", at["from"], at["to"], rate, repair_h, **more))
    loads = [load(f"N{n}", random.integers(1, 200), random.integers(1, 20) / 10) for n in range(nodes)]
    if capacity:
        flow = {row["load_point"]: row["average_load_mw"] for row in loads}
        for row in reversed(sections):
            flow[row["from_node"]] = flow.get(row["from_node"], 0) + flow[row["to_node"]]
            row["capacity_mw"] = flow[row["to_node"]] + random.integers(0, 50) / 10 + 0.05
    pairs = [random.choice(nodes, 2, replace=False) for _ in range(ties)]
    joined = [
        tie(f"N{a}", f"N{b}", tie=f"T{number}", remote="yes" if random.random() < remote else "no")
        for number, (a, b) in enumerate(pairs)
    ]
    return {"sections": sections, "load_points": loads, "ties": joined}


def city_tables(scale=1, seed=0):
    """29 substations, 479 cable feeders, 2,515 transformer stations and 538,677 customers, times `scale`.

    Each station is looped in by two disconnectors and has a fused transformer. Each feeder's end is tied to the end of
    a feeder of the next substation. The cables carry 4 MW, which is too little for many of the transfers.
    """
    random = np.random.default_rng(seed)
    substations, feeders, stations, served = (scale * count for count in (29, 479, 2515, 538_677))
    lengths = 2 + random.multinomial(stations - 2 * feeders, np.full(feeders, 1 / feeders))
    customers = iter(random.multinomial(served, random.dirichlet(np.full(stations, 6))).tolist())
    sections, loads, ends = [], [], []
    for feeder, length in enumerate(lengths):
        node = f"SS{feeder % substations}"
        for place in range(length):
            station, count = f"F{feeder}.{place}", next(customers)
            device, rate = "disconnector" if place else "breaker", round(random.uniform(0.02, 0.12), 4)
            shapes = {"failure_shape": 1.5, "repair_shape": 2}
            sections.append(section(node, station, device, "disconnector", rate, 12, capacity_mw=4, **shapes))
            sections.append(section(station, f"{station}T", "fuse", "", 0.015, 10, **shapes))
            loads.append(load(f"{station}T", count, round(0.0017 * count, 4), cost_per_kwh=5))
            node = station
        ends.append(node)
    ties = [tie(a, b) for a, b in zip(ends[::2], ends[1::2], strict=False)]
    return {"sections": sections, "load_points": loads, "ties": ties}
