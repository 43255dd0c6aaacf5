import csv
import re
import shutil
import zipfile
from collections import Counter

import numpy as np
import pytest

from tests.support.imported import assert_same_tables, flow_of, noted, read_mutants, row_of, stored_mismatch_mva
from tests.support.places import public_file
from zonewatch.faults.iec60909.currents import short_circuits
from zonewatch.faults.options import FaultOptions
from zonewatch.grid.readers import read_grid
from zonewatch.grid.readers.cgmes import files
from zonewatch.grid.snapshot import Snapshot
from zonewatch.inputs.errors import InputError


@pytest.fixture(scope="module")
def minigrid():
    return read_grid(public_file("cgmes/minigrid_BC.zip"))


def test_minigrid_loads_with_its_counts(minigrid):
    grid = minigrid
    assert len(set(grid.buses.substation) - {""}) == 5
    assert (grid.buses.kind != "star").sum() == 101 + 2  # with the two boundary nodes
    assert Counter(grid.switches.kind) == {"breaker": 30, "disconnector": 60}
    assert grid.branches.is_line.sum() == 9
    assert {name.partition(":")[0] for name in grid.branches.id[~grid.branches.is_line]} == {
        f"T{n}" for n in range(1, 7)
    }
    assert Counter(grid.generators.kind) == {"synchronous": 3, "feeder": 2 + 2}  # with the boundary's equivalents
    assert len(grid.motors) == 3 and noted(grid, "assumed", "minigrid_boundary.zip")
    assert row_of(grid, "branches", "L5")["rating_mva"] == pytest.approx(3**0.5 * 110 * 0.525)


def test_minigrids_stored_state_is_our_flow(minigrid):
    busbars = (minigrid.buses.kind == "bus") & (minigrid.buses.substation != "")
    flow = flow_of(minigrid)
    np.testing.assert_allclose(flow.vm_pu[busbars], minigrid.buses.vm_pu[busbars], atol=2e-5)
    np.testing.assert_allclose(flow.va_deg[busbars], minigrid.buses.va_deg[busbars], atol=1e-3)


def test_minigrids_short_circuit_currents_are_entsoes(minigrid):
    """ENTSO-E's results differ from those of the IEC network by up to 0.8%."""
    ours = short_circuits(Snapshot.normal(minigrid), FaultOptions())
    with public_file("cgmes/minigrid_BC_entsoe_results.csv").open() as file:
        for row in csv.DictReader(file):
            bus = minigrid.buses.name.tolist().index(row["bus"])
            current = (ours.i3ph_ka if row["fault"] == "3ph" else ours.i1ph_ka)[bus]
            assert current == pytest.approx(float(row["ikss_ka"]), rel=0.008), row
    assert not ours.assumed.any()


def test_minigrids_breakers_open_its_lines(minigrid):
    line, switches = minigrid.branches.index["L6"], minigrid.switches
    node = minigrid.branches.to_bus[line]
    opened = Snapshot.normal(minigrid).switched(switches.id[(switches.from_bus == node) | (switches.to_bus == node)])
    assert opened.lost_load_mw == 9


def test_a_folder_of_archives_gives_the_same_grid(minigrid, tmp_path):
    shutil.copy(public_file("cgmes/minigrid_boundary.zip"), tmp_path / "shared.zip")
    with zipfile.ZipFile(public_file("cgmes/minigrid_BC.zip")) as archive:
        archive.extractall(tmp_path)
    assert_same_tables(read_grid(tmp_path), minigrid, "buses", "branches", "generators", "switches")


def test_a_missing_boundary_set_and_a_lone_one_are_named(tmp_path):
    shutil.copy(public_file("cgmes/minigrid_BC.zip"), tmp_path)
    with pytest.raises(InputError, match="the boundary set is missing"):
        read_grid(tmp_path / "minigrid_BC.zip")
    with pytest.raises(InputError, match="only a boundary set"):
        read_grid(public_file("cgmes/minigrid_boundary.zip"))


@pytest.mark.parametrize(
    ("name", "version"),
    [("micro_grid_be_network", "16"), ("four_substations_node_breaker_network", "100"), ("ieee57", "100")],
)
def test_solutions_exported_by_powsybl_balance_the_model(tmp_path, name, version):
    powsybl = pytest.importorskip("pypowsybl")
    network = getattr(powsybl.network, f"create_{name}")()
    if len(ties := network.get_boundary_lines()):  # it solves them with all charging at one end, and exports a pi
        network.update_boundary_lines(id=ties.index, g=[0.0] * len(ties), b=[0.0] * len(ties))
    settings = {"newtonRaphsonConvEpsPerEq": "1e-9", "slackBusPMaxMismatch": "1e-4"}
    powsybl.loadflow.run_ac(network, powsybl.loadflow.Parameters(provider_parameters=settings))
    units = network.get_generators()
    network.update_generators(id=units.index, target_p=-units.p.to_numpy(), target_q=-units.q.to_numpy())
    network.save(tmp_path / "model.zip", "CGMES", {"iidm.export.cgmes.cim-version": version})
    shared = {"63893f24-5b4e-407c-9a1e-4ff71121f33c": 225, "35cf638d-9a9d-4ae5-ae90-2f01ef898cb6": 380}
    (tmp_path / "boundary.xml").write_text(cim(*(("BaseVoltage", k, {"nominalVoltage": v}) for k, v in shared.items())))
    grid = read_grid(tmp_path)
    stars = grid.branches.from_bus[grid.branches.transformer != ""]  # no voltage is stored for a star point
    checked = (grid.buses.kind != "star") & ~np.isin(np.arange(len(grid.buses)), stars)
    assert stored_mismatch_mva(grid)[checked].max() < 0.01
    np.testing.assert_allclose(flow_of(grid).vm_pu[stars], grid.buses.vm_pu[stars], atol=1e-5)


def _owner(kind, attribute):
    """The class that declares an attribute, as far as PowSyBl's reading of tap changers depends on it."""
    if attribute == "name":
        return "IdentifiedObject"
    if attribute.endswith("Step") or attribute in ("ltcFlag", "neutralU", "step", "controlEnabled"):
        return "TapChanger"
    if kind.startswith("Phase") and attribute == "TransformerEnd":
        return "PhaseTapChanger"
    inherited = kind.endswith("metrical") and attribute != "windingConnectionAngle"
    return "PhaseTapChangerNonLinear" if inherited else kind


def cim(*objects):
    """Each object is (class, id, attributes); a value that starts with # is a reference."""
    lines = ['<rdf:RDF xmlns:cim="http://iec.ch/TC57/CIM100#" xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#">']
    for kind, mrid, attributes in objects:
        lines.append(f'<cim:{kind} rdf:ID="_{mrid}">')
        for name, value in attributes.items():
            tag = f"cim:{_owner(kind, name)}.{name}"
            is_reference = str(value).startswith("#")
            lines.append(f'<{tag} rdf:resource="#_{value[1:]}"/>' if is_reference else f"<{tag}>{value}</{tag}>")
        lines.append(f"</cim:{kind}>")
    return "\n".join([*lines, "</rdf:RDF>"])


def equipment(kind, mrid, nodes, **attributes):
    ends = [
        {
            "ConductingEquipment": f"#{mrid}",
            "TopologicalNode": f"#{node}",
            "sequenceNumber": at + 1,
            "connected": "true",
        }
        for at, node in enumerate(nodes)
    ]
    return [(kind, mrid, attributes), *(("Terminal", f"{mrid}t{at}", end) for at, end in enumerate(ends))]


def small(*more):
    """Feeder - A ==(two coupled lines)== B -T- C with a load; all at 100 kV, where 1 pu is 100 ohm."""
    end = {"PowerTransformer": "#T", "ratedU": 100, "ratedS": 50}
    return cim(
        ("BaseVoltage", "V", {"nominalVoltage": 100}),
        *(("TopologicalNode", node, {"name": f"Bus {node}", "BaseVoltage": "#V"}) for node in "ABC"),
        *equipment("ExternalNetworkInjection", "Q", "A", maxInitialSymShCCurrent=10000, referencePriority=1),
        *equipment("ACLineSegment", "L1", "AB", name="Twin", r=1, x=10, r0=3, x0=30),
        *equipment("ACLineSegment", "L2", "BA", name="Twin", r=1, x=10, r0=3, x0=30),
        ("MutualCoupling", "M", {"First_Terminal": "#L1t0", "Second_Terminal": "#L2t1", "r0": 1, "x0": 12}),
        *equipment("PowerTransformer", "T", "BC", name="Main"),
        ("PowerTransformerEnd", "E1", end | {"endNumber": 1, "Terminal": "#Tt0", "x": 20}),
        ("PowerTransformerEnd", "E2", end | {"endNumber": 2, "Terminal": "#Tt1"}),
        *equipment("ConformLoad", "D", "C", p=20, q=5),
        *equipment("GroundDisconnector", "ES", "A", open="true"),
        *more,
    )


def read_small(tmp_path, *more):
    (tmp_path / "model.xml").write_text(small(*more))
    return read_grid(tmp_path)


def test_names_are_ids_where_they_are_unique(tmp_path):
    grid = read_small(tmp_path, *equipment("PetersenCoil", "P", "C"))
    assert (grid.buses.id.tolist(), grid.branches.id.tolist()) == (["Bus A", "Bus B", "Bus C"], ["L1", "L2", "Main"])
    assert grid.couplings.xm_pu.tolist() == [-0.12]
    assert grid.earthing_switches.id.tolist() == ["ES"] and noted(grid, "ignored", "PetersenCoil")


REACTANCES = {"xMin": 26, "xMax": 35}


@pytest.mark.parametrize(
    ("kind", "end", "attributes"),
    [
        ("RatioTapChanger", 1, {"stepVoltageIncrement": 1.25}),
        ("RatioTapChanger", 2, {"stepVoltageIncrement": 1.25}),
        ("PhaseTapChangerLinear", 1, {"stepPhaseShiftIncrement": 2, **REACTANCES}),
        ("PhaseTapChangerSymmetrical", 1, {"voltageStepIncrement": 2, **REACTANCES}),
        ("PhaseTapChangerAsymmetrical", 1, {"voltageStepIncrement": 2, "windingConnectionAngle": 60, **REACTANCES}),
    ],
)
def test_tap_changers_give_powsybls_flow(tmp_path, kind, attributes, end):
    """Its tutorial network, with this tap changer in place of the one before the load."""
    powsybl = pytest.importorskip("pypowsybl")
    path = tmp_path / "model.zip"
    powsybl.network.create_eurostag_tutorial_example1_network().save(
        path, "CGMES", {"iidm.export.cgmes.profiles": "EQ,SSH,TP"}
    )
    steps = {
        "lowStep": -10,
        "highStep": 10,
        "neutralStep": 0,
        "normalStep": -4,
        "neutralU": 400,
        "name": "TC",
        "ltcFlag": "true",
        "TransformerEnd": f"#NHV2_NLOAD_TW{end}",
    }
    changer = "".join(cim((kind, "TC", steps | attributes)).splitlines()[1:-1])
    state = "".join(cim((kind, "TC", {"step": -4, "controlEnabled": "false"})).splitlines()[1:-1])
    state = state.replace('ID="', 'about="#')
    with zipfile.ZipFile(path) as archive:
        texts = {name: archive.read(name).decode() for name in archive.namelist()}
    old = re.compile(r"<cim:RatioTapChanger .*?</cim:RatioTapChanger>", re.DOTALL)
    zipped(path, {name: old.sub(changer if "EQ" in name else state, text) for name, text in texts.items()})
    network = powsybl.network.load(path)
    settings = {"newtonRaphsonConvEpsPerEq": "1e-9", "slackBusSelectionMode": "NAME", "slackBusesIds": "VLGEN"}
    powsybl.loadflow.run_ac(network, powsybl.loadflow.Parameters(distributed_slack=False, provider_parameters=settings))
    theirs, grid = network.get_bus_breaker_view_buses().set_index("name"), read_grid(path)
    flow, theirs = flow_of(grid), theirs.loc[grid.buses.id]
    np.testing.assert_allclose(flow.vm_pu * grid.buses.base_kv, theirs.v_mag, rtol=1e-6)
    np.testing.assert_allclose(flow.va_deg, theirs.v_angle, atol=1e-4)


def test_a_bus_branch_model_may_keep_switches_within_one_node(tmp_path):
    grid = read_small(tmp_path, *equipment("Breaker", "Inner", "AA"), *equipment("Breaker", "Tie", "AB", open="true"))
    assert (grid.switches.id.tolist(), grid.switches.closed.tolist()) == (["Inner", "Tie"], [True, False])
    assert noted(grid, "assumed", "normalOpen", "Tie")


def test_a_bad_value_is_named_by_file_line_and_object(tmp_path):
    (tmp_path / "model.xml").write_text(small().replace(".x>10<", ".x>1,5<", 1))
    with pytest.raises(InputError, match=r"model.xml, line \d+, ACLineSegment Twin: x must be a finite number"):
        read_grid(tmp_path)


def test_two_scenarios_in_one_folder_are_refused(tmp_path):
    (tmp_path / "night.xml").write_text(cim(("ConformLoad", "D", {"p": 8})))
    with pytest.raises(InputError, match="p is '8' here, and '20' elsewhere"):
        read_small(tmp_path)


@pytest.mark.parametrize("encoding", ["utf-16", "windows-1256", "utf-8"])
def test_the_declared_encoding_is_used(tmp_path, encoding):
    text = f'<?xml version="1.0" encoding="{encoding}"?>\n' + small().replace("Bus A", "حلب")
    (tmp_path / "model.xml").write_bytes(text.encode(encoding))
    assert read_grid(tmp_path).buses.id[0] == "حلب"


def test_entities_are_never_expanded(tmp_path):
    (tmp_path / "model.xml").write_text('<!DOCTYPE r [<!ENTITY a "aaaa">]>\n' + small().replace("Bus A", "&a;"))
    with pytest.raises(InputError, match="line 1: CIM/XML has no DOCTYPE"):
        read_grid(tmp_path)


def zipped(path, members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return path


def test_archives_past_the_limits_are_refused(tmp_path, monkeypatch):
    path = tmp_path / "model.zip"
    with pytest.raises(InputError, match="more than 200 times its size"):
        read_grid(zipped(path, {"a.xml": b" " * 2**22}))
    with pytest.raises(InputError, match="limit of 1000 files"):
        read_grid(zipped(path, {f"{n}.xml": "" for n in range(1001)}))
    zipped(path, {"a.xml": small()})
    for _ in range(3):
        zipped(path, {"inner.zip": path.read_bytes()})
    with pytest.raises(InputError, match="nested more than 3 deep"):
        read_grid(path)
    monkeypatch.setattr(files, "MAX_BYTES", 2**20)
    with pytest.raises(InputError, match="1 MB unpacked"):
        read_grid(zipped(path, {f"{n}.xml": " " * 2**19 for n in range(3)}))


def test_a_damaged_archive_loads_or_is_refused(tmp_path):
    path, rng, refused = zipped(tmp_path / "model.zip", {"a.xml": small()}), np.random.default_rng(1), 0
    whole = path.read_bytes()
    for at in [*range(40), *range(len(whole) - 75, len(whole))]:
        path.write_bytes(whole[:at] + bytes([rng.integers(256)]) + whole[at + 1 :])
        try:
            read_grid(path)
        except InputError:
            refused += 1
    assert refused > 20


@pytest.mark.filterwarnings("error")
def test_mutants_load_or_are_refused(tmp_path):
    steps = {"lowStep": -9, "highStep": 9, "neutralStep": 0, "step": 6, "TransformerEnd": "#E1", "xMax": 30}
    text = small(
        ("PhaseTapChangerAsymmetrical", "TC", steps | {"voltageStepIncrement": 2, "windingConnectionAngle": 60}),
        *equipment("SynchronousMachine", "G", "C", ratedS=10, ratedU=100, satDirectSubtransX=0.2, r=1, x0=0.1, p=-5),
        *equipment("LinearShuntCompensator", "S", "C", bPerSection=0.001, sections=1),
    )
    assert 0 < read_mutants(tmp_path / "model.xml", re.sub(r"\n", "", text), 120, tmp_path) < 120
