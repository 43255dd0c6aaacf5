"""Reliability of a generated city, and of ten such cities. No library does this job, so the peer is a graph search."""

import tempfile
from pathlib import Path

from tests.benchmarks.harness import QUICK, peak_mb, report, timed
from tests.reliability import obvious
from tests.reliability.networks import city_tables, random_tables, write_tables
from zonewatch.reliability.automation import rank_switches
from zonewatch.reliability.open_points import best_open_points
from zonewatch.reliability.options import ReliabilityOptions
from zonewatch.reliability.reading import read_network
from zonewatch.reliability.study import assess

OPTIONS = ReliabilityOptions()
YEARS = 10_000


def city(folder, scale):
    case = f"city x{scale}"
    network, seconds = timed(read_network, write_tables(folder / case, **city_tables(scale)))
    report("read tables", case, "zonewatch", seconds, note=f"{network.points.customers.sum():,} customers")
    runs = [timed(lambda: assess(network, OPTIONS).record()) for _ in range(3)]
    note = f"SAIDI {runs[0][0]['saidi_h']:.4f} h"
    times = {"enumerate": report("enumerate", case, "zonewatch", [s for _, s in runs], peak_mb(), note)}
    for method in ("sample", "sequential"):
        found, seconds = timed(assess, network, OPTIONS, method, YEARS)
        note = "{:,} years, one core, SAIDI {:.4f} to {:.4f} h".format(YEARS, *found.simulation.intervals["saidi_h"])
        times[method] = report(method, case, "zonewatch", seconds, peak_mb(), note)
    if scale == 1 and not QUICK:
        for name, study in (("open points", best_open_points), ("automation", rank_switches)):
            found, seconds = timed(study, assess(network, OPTIONS))
            report(name, case, "zonewatch", seconds, note=f"SAIDI {found.after.system['saidi_h']:.4f} h")
    return times


def beside_a_graph_search(folder):
    network = read_network(write_tables(folder / "small", **random_tables(0, nodes=30, ties=4)))
    found, seconds = timed(assess, network, OPTIONS)
    report("enumerate", "30 sections", "zonewatch", seconds)
    (_, hours), seconds = timed(obvious.outage_hours, network, OPTIONS.switching_h, OPTIONS.remote_switching_h)
    note = f"differs by {abs(found.outages.hours - hours).max():.1e} h"
    report("enumerate", "30 sections", "plain graph search", seconds, note=note)


def main():
    with tempfile.TemporaryDirectory() as folder:
        beside_a_graph_search(Path(folder))
        one = city(Path(folder), 1)
        if not QUICK:
            ten = city(Path(folder), 10)
            print("ten cities over one: " + ", ".join(f"{name} {ten[name] / one[name]:.1f}" for name in one))


if __name__ == "__main__":
    main()
