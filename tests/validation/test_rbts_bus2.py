"""RBTS Bus 2 (Allan, Billinton, Sjarief, Goel and So, IEEE Trans. Power Systems 6(2), 1991), in all its cases.

The system figures of A, E and the cable cases are the paper's, at second hand. The ENS of B, C, D and F is that of the
Extended-RELRAD program.
"""

from typing import NamedTuple

import pytest

from tests.reliability.networks import EXAMPLES, load, read_tables, section, write_tables
from tests.support.places import public_file


class Case(NamedTuple):
    disconnectors: bool
    fuses: bool
    ties: bool
    transformer_h: float
    per_km_yr: float = 0.065
    repair_h: float = 5
    switching_h: float = 1


CASES = {
    "A": Case(True, True, True, 200),
    "B": Case(False, False, False, 200),
    "C": Case(False, True, False, 200),
    "D": Case(True, False, True, 200),
    "E": Case(True, True, True, 10),
    "F": Case(True, False, False, 200),
    "A-cable": Case(True, True, True, 200, 0.04, 30, 3),
    "E-cable": Case(True, True, True, 10, 0.04, 30, 3),
}
INDICES = ("saifi", "saidi_h", "caidi_h", "asai", "ens_kwh")
PUBLISHED = {
    "A": ("0.248", "3.61", "14.55", "0.999588", "37746"),
    "E": ("0.248", "0.77", "3.08", "0.999913", "8844"),
    "A-cable": ("0.159", "5.02", "31.65", "0.999427", "54655"),
    "E-cable": ("0.159", "2.17", "13.69", "0.999752", "25753"),
}
ENS_MWH = {"A": "37.75", "B": "231.26", "C": "43.82", "D": "67.29", "E": "8.84", "F": "149.19"}


def printed_like(value, printed):
    return f"{value:.{len(printed.partition('.')[2])}f}"


def device(case, name):
    return name if {"disconnector": case.disconnectors, "fuse": case.fuses}.get(name, True) else ""


@pytest.fixture
def run_case(cli, tmp_path):
    def run(name, *flags):
        case, tables = CASES[name], read_tables(EXAMPLES / "rbts-bus2")
        for row in tables["sections"]:
            row |= {"failures_per_km_yr": case.per_km_yr, "repair_h": case.repair_h}
            row["device_at_from"] = device(case, row["device_at_from"])
        for row in tables["load_points"]:
            row["transformer_repair_h"] = case.transformer_h
        folder = write_tables(tmp_path / name, **tables | ({} if case.ties else {"ties": []}))
        return cli("reliability", folder, "--switching-h", case.switching_h, "--workers", 1, "--json", *flags).json

    return run


@pytest.mark.parametrize("name", CASES)
def test_enumeration_gives_the_printed_digits(run_case, name):
    found = run_case(name)
    expected = dict(zip(INDICES, PUBLISHED[name], strict=True)) if name in PUBLISHED else {}
    expected |= {"ens_mwh": ENS_MWH[name]} if name in ENS_MWH else {}
    found["ens_mwh"] = found["ens_kwh"] / 1e3
    assert {key: printed_like(found[key], text) for key, text in expected.items()} == expected


@pytest.mark.parametrize("method", ["sample", "sequential"])
@pytest.mark.parametrize("name", CASES)
def test_monte_carlo_agrees_within_its_intervals(run_case, tmp_path, name, method):
    """Eighty comparisons are made, so each is at 99.9%: at 95%, four would be expected to miss."""
    (config := tmp_path / "wide.toml").write_text("[reliability]\nconfidence = 0.999\n")
    exact, found = run_case(name), run_case(name, "--method", method, "--config", config)
    assert found["converged"] and found["cov"] <= 0.01
    for index in INDICES:
        assert found["intervals"][index][0] <= exact[index] <= found["intervals"][index][1], index


@pytest.mark.parametrize("name", ["A", "A-cable"])
def test_load_points_match_the_paper_as_far_as_it_rounds(run_case, name):
    published = read_tables(public_file("reliability/rbts_bus2"), "published_load_points")["published_load_points"]
    rows = [row for row in published if row["case"] == name]
    for found, row in zip(run_case(name)["load_points"], rows, strict=True):
        assert found["id"] == row["load_point"]
        for key, within in (("failures_per_yr", 0.001), ("outage_h", 0.05), ("unavailability_h_per_yr", 0.007)):
            assert found[key] == pytest.approx(float(row[key]), abs=within + 1e-9)


@pytest.mark.parametrize("name", CASES)
def test_the_least_tables_give_the_independently_recomputed_digits(cli, tmp_path, name):
    """Here each transformer is a section of its own."""
    given = read_tables(public_file("reliability/rbts_bus2"), "sections", "load_points", "ties", "recomputed_system")
    case, sections, loads = CASES[name], [], []
    for row in given["sections"]:
        rate = case.per_km_yr * float(row["length_km"])
        at_from = device(case, row["device_at_from"])
        sections.append(section(row["from_node"], row["to_node"], at_from, "", rate, case.repair_h))
    for row in given["load_points"]:
        node = row["load_point"]
        if row["has_transformer"] == "1":
            sections.append(section(node, node := f"{node}-LV", rate=0.015, repair_h=case.transformer_h))
        loads.append(load(node, row["customers"], row["average_load_mw"]))
    write_tables(tmp_path, sections=sections, load_points=loads, ties=given["ties"] if case.ties else [])
    found = cli("reliability", tmp_path, "--switching-h", case.switching_h, "--json").json
    _, *expected = next(row for row in given["recomputed_system"] if row["case"] == name).values()
    assert [printed_like(found[key], text) for key, text in zip(INDICES, expected, strict=True)] == expected


def test_tables_without_rates_are_refused(cli):
    ran = cli("reliability", public_file("reliability/rbts_bus2"))
    assert ran.code == 2 and "failures_per_yr is missing" in ran.err and "repair_h is missing" in ran.err
