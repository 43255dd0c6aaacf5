import pickle
from dataclasses import replace

import numpy as np
import pytest

from tests.support.ac_grids import awkward_grid, compare_with_full, with_tight_limits
from tests.support.places import matpower_grid
from zonewatch.grid.network import Contingencies
from zonewatch.grid.snapshot import Snapshot
from zonewatch.security.ac import assessment
from zonewatch.security.ac.assessment import Abandoned, assess
from zonewatch.security.ac.flow import solve_flow
from zonewatch.security.ac.options import AcOptions
from zonewatch.security.losses import loss_between
from zonewatch.security.options import SecurityOptions
from zonewatch.security.outages import named_outages

SECURITY, DEFAULTS = SecurityOptions(), AcOptions()


def with_everything_violated(grid):
    """Then the violations list every flow and every voltage."""
    return replace(
        grid,
        branches=grid.branches.with_columns(rating_mva=1e-3, emergency_rating_mva=0),
        buses=grid.buses.with_columns(v_min_pu=2, v_max_pu=3),
    )


def awkward_with_listed_outages():
    listed = Contingencies.of(
        contingency=["double", "double", "mixed", "mixed", "mixed", "split", "split", "end"],
        element=["a-b", "c-h", "Gh1", "Lg", "b-g", "coupler", "b-b2", "b2-c@c"],
        kind=["breaker", "breaker", "breaker", "load", "breaker", "breaker", "breaker", "breaker"],
    )
    return replace(awkward_grid(), contingencies=listed)


@pytest.mark.parametrize(
    "options",
    [AcOptions(q_limits=False), DEFAULTS, AcOptions(distributed_slack=True)],
    ids=["free", "limits", "shared"],
)
@pytest.mark.parametrize("name", ["awkward", "case24_ieee_rts"])
def test_every_outage_gives_what_solving_again_gives(name, options):
    grid = with_everything_violated(awkward_with_listed_outages() if name == "awkward" else matpower_grid(name))
    snapshot = Snapshot.normal(grid)
    result = assess(snapshot, SecurityOptions(busbar_outages=True), options, full=True)
    screening = result.screening
    assert (result.confirmed == ~screening.unsolved).all()
    for number, outage in enumerate(screening.outages):
        after = outage.apply(snapshot)
        flow, loss = (
            solve_flow(after, options, result.flow),
            loss_between(snapshot, after, result.flow.generator_mva.real),
        )
        lost = screening.islanding[number], screening.lost_load_mw[number], screening.lost_generation_mw[number]
        assert lost == pytest.approx((loss.islanding, loss.load_mw, loss.generation_mw), abs=1e-6), outage.id
        assert screening.unsolved[number] != flow.converged, outage.id
        found = screening.after.take(screening.after.contingency == number)
        if not flow.converged:
            assert not len(found)
            continue
        mva, vm, at_bus = np.zeros(len(grid.branches)), np.zeros(len(grid.buses)), found.quantity >= 2
        mva[found.element[~at_bus]], vm[found.element[at_bus]] = found.value[~at_bus], found.value[at_bus]
        expected = np.maximum(np.abs(flow.from_mva), np.abs(flow.to_mva)) * ~grid.branches.is_tie
        assert mva == pytest.approx(expected, abs=2e-3), outage.id
        assert vm == pytest.approx(flow.vm_pu, abs=2e-6), outage.id


def test_outages_are_solved_on_the_base_factors(monkeypatch):
    solved = []
    monkeypatch.setattr(assessment, "solve_flow", lambda *arguments: solved.append(1) or solve_flow(*arguments))
    result = assess(
        Snapshot.normal(matpower_grid("case118")), SecurityOptions(busbar_outages=True), DEFAULTS, full=True
    )
    assert result.confirmed.sum() > 350
    assert len(solved) == 1 + result.screening.unsolved.sum()


@pytest.mark.parametrize(
    "options",
    [AcOptions(q_limits=False), DEFAULTS, AcOptions(distributed_slack=True)],
    ids=["free", "limits", "shared"],
)
def test_screening_misses_nothing_material(options):
    recall = compare_with_full(Snapshot.normal(with_tight_limits(matpower_grid("case118"), options)), options)
    assert recall.material > 300 and recall.picked < 0.9 * recall.outages
    assert (recall.missed, recall.unseen) == (0, 0)


def test_a_standing_violation_is_reported_once_and_estimated_after_the_outages_that_hardly_touch_it():
    grid = matpower_grid("case118")
    row = grid.branches.index["1-3-1"]
    snapshot = Snapshot.normal(
        replace(grid, branches=grid.branches.with_columns(rating_mva=30.0 * (np.arange(186) == row)))
    )
    screened, full = (assess(snapshot, SECURITY, DEFAULTS, full=full) for full in (False, True))
    worst = screened.screening.records(screened.screening.worst)
    assert [(one["contingency"], one["pre_existing"]) for one in worst if one["element"] == "1-3-1"] == [(None, True)]
    values = [
        {
            number: value
            for number, value, key in zip(after.contingency, after.value, after.key, strict=True)
            if key == 4 * row + 1
        }
        for after in (screened.screening.after, full.screening.after)
    ]
    assert np.count_nonzero(~screened.confirmed[list(values[0])]) > 50
    assert values[0] == pytest.approx(values[1], rel=0.02)


def test_emergency_ratings_hold_after_an_outage():
    grid = awkward_grid()
    snapshot = Snapshot.normal(
        replace(grid, branches=grid.branches.with_columns(rating_mva=20, emergency_rating_mva=90))
    )
    screening = assess(snapshot, SECURITY, DEFAULTS).screening
    assert set(screening.base.limit[screening.base.quantity == 1]) == {20}
    assert set(screening.after.limit[screening.after.quantity == 1]) == {90}
    assert list(grid.branches.id[screening.unmonitored]) == ["f-f2"]


def test_every_load_impedance_within_reach_is_found_on_unrated_lines():
    grid = matpower_grid("case118")
    snapshot = Snapshot.normal(replace(grid, buses=grid.buses.with_columns(v_min_pu=0, v_max_pu=2)))
    base = solve_flow(snapshot)
    kv = grid.buses.base_kv[base.end_bus]
    reach_ohm = np.where(np.arange(len(kv)) % 7 == 0, kv**2 / (1.5 * np.abs(base.end_mva) + 20), np.nan)
    result = assess(snapshot, SECURITY, DEFAULTS, reach_ohm=reach_ohm)
    full, found = (
        assess(snapshot, SECURITY, DEFAULTS, reach_ohm=reach_ohm, full=True).encroachments,
        result.encroachments,
    )
    assert len(found.end) > 20 and not result.confirmed.all()
    assert set(zip(found.contingency, found.end, strict=True)) == set(zip(full.contingency, full.end, strict=True))
    for number, end, impedance in list(zip(found.contingency, found.end, found.impedance_ohm, strict=True))[::8]:
        flow = solve_flow(result.screening.outages[number].apply(snapshot), start=base)
        assert impedance == pytest.approx(
            flow.voltage[flow.end_bus[end]] / flow.end_current_pu[end] * kv[end] ** 2 / 100, rel=1e-4
        )
        assert abs(impedance) < reach_ohm[end]


def test_an_unsolved_base_case_gives_no_screening():
    grid = awkward_grid()
    result = assess(Snapshot.normal(replace(grid, loads=grid.loads.with_columns(p_mw=900))), SECURITY, DEFAULTS)
    assert result.screening is None and result.flow.failure and not result.confirmed.any()


@pytest.mark.parametrize("full", [False, True])
def test_outages_of_what_is_out_already_change_nothing(full):
    grid = awkward_grid()
    for opened in (["a-f", "Gh2"], grid.generators.id):
        snapshot = Snapshot.normal(grid).switched(opened)
        screening = assess(
            snapshot, SECURITY, DEFAULTS, outages=named_outages(snapshot, ["a-f", "Gh2"]), full=full
        ).screening
        assert sorted(screening.after.value) == pytest.approx(sorted([*screening.base.value] * 2), abs=1e-3)
        assert not screening.unsolved.any() and not screening.lost_generation_mw.any()


def test_it_can_be_abandoned_and_its_result_pickled():
    snapshot, asked = Snapshot.normal(awkward_grid()), []
    with pytest.raises(Abandoned):
        assess(snapshot, SECURITY, DEFAULTS, stop=lambda: asked.append(1) or len(asked) == 2)
    assert len(asked) == 2
    result = assess(snapshot, SECURITY, DEFAULTS)
    assert pickle.loads(pickle.dumps(result)).screening.record() == result.screening.record()


def test_the_loss_of_the_last_source_loses_all_load():
    snapshot = Snapshot.normal(awkward_grid()).switched(["Ga", "Gh1", "Gh2", "Ge"])
    screening = assess(snapshot, SECURITY, DEFAULTS).screening
    number = screening.outages.index["Gj"]
    assert (screening.status[number], screening.lost_load_mw[number]) == ("islanding", 12)
    assert number not in screening.after.contingency
