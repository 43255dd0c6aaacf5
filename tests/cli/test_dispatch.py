import pytest

from tests.support.places import DEMO_SITE

PAPERS_OUTAGES = ("--outage", "1-17-1", "--outage", "12-17-1", "--outage", "25-27-1")
THREE_BUSES = """mpc.version = '2'; mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 1 1 0 230 1 1.1 0.9; 2 2 0 0 0 0 1 1 0 230 1 1.1 0.9; 3 1 370 -64.16 0 0 1 1 0 230 1 1.1 0.9];
mpc.gen = [1 370 0 900 -900 1 100 1 400 40; 2 0 0 900 -900 1 100 1 300 0];
mpc.branch = [1 2 .007 .04 .082 200 0 0 0 0 1; 1 3 .018 .11 .226 200 0 0 0 0 1; 2 3 .004 .024 .049 300 0 0 0 0 1];
mpc.gencost = [2 0 0 2 1 0; 2 0 0 2 2 0];
"""


@pytest.fixture
def three(tmp_path):
    path = tmp_path / "three.m"
    path.write_text(THREE_BUSES)
    return path


@pytest.mark.parametrize(
    ("flags", "units", "shed_mw", "cost"),
    [
        (["--strategy", "base", "--objective", "cost"], [325.97, 44.03], 0, 414.03),
        (["--strategy", "preventive"], [200, 100], 70, 400),
        (["--strategy", "corrective", "--shedding", "all"], [300, 70], 0, 440),
        (["--strategy", "corrective"], [275, 95], 0, 465),
        (["--strategy", "corrective", "--shedding", "all", "--margin-pct", "10"], [240, 130], 0, 500),
    ],
)
def test_a_bare_matpower_case_reaches_the_published_dispatches(cli, three, flags, units, shed_mw, cost):
    found = cli("dispatch", three, "--outage", "1-2-1", "--outage", "1-3-1", *flags, "--json").json
    assert (found["status"], [unit["id"] for unit in found["generators"]]) == ("secure", ["G1-1", "G2-1"])
    figures = [*(unit["p_mw"] for unit in found["generators"]), found["shed_mw"], found["cost"]]
    assert figures == pytest.approx([*units, shed_mw, cost], abs=0.005)


def test_the_least_bad_dispatch_is_a_result_and_not_a_failure(cli, three):
    ran = cli("dispatch", three, "--strategy", "preventive", "--shedding", "none")
    assert ran.code == 0 and "insecure in DC" in ran.out and "Still beyond their limits" in ran.out


def test_people_get_the_moves_the_plans_and_where_ac_disagrees(cli):
    out = cli("dispatch", DEMO_SITE, *PAPERS_OUTAGES).out
    assert "36.35 MW moved" in out and "THAWRA -165.00" in out and "Overloaded in AC" in out
    assert "3 of 3 outages: agrees, after" in cli("dispatch", DEMO_SITE, *PAPERS_OUTAGES, "--ac", "tighten").out


def test_the_comparison_as_a_table_as_json_and_as_a_plot(cli, tmp_path):
    arguments = ("dispatch", DEMO_SITE, *PAPERS_OUTAGES, "--compare", "--ac", "off")
    assert "III saves 305.49 MW of movement over II." in cli(*arguments, "--plot", tmp_path / "three.svg").out
    assert "III corrective" in (tmp_path / "three.svg").read_text()
    found = cli(*arguments, "--json").json
    assert [each["strategy"] for each in found["strategies"]] == ["base", "preventive", "corrective"]
    assert found["saving"] == {"cost": None, "deviation_mw": pytest.approx(305.49, abs=0.005), "shed_mw": 0}


def test_an_open_line_and_a_share_of_the_ratings_change_the_problem(cli):
    found = cli("dispatch", DEMO_SITE, "--strategy", "base", "--open", "12-17-1", "--rating-pct", "90", "--json").json
    assert [(row["element"], row["limit"]) for row in found["relieves"]] == [("1-17-1", pytest.approx(119.034))]


def test_running_out_of_time_exits_with_1_and_advises_nothing(cli):
    ran = cli("dispatch", DEMO_SITE, "--time-limit", "1e-9")
    assert ran.code == 1 and "incomplete" in ran.out and "Move now" not in ran.out and "time limit" in ran.err


@pytest.mark.parametrize(
    ("flags", "complaint"),
    [
        (["--outage", "12-17"], "Did you mean '12-17-1'"),
        (["--objective", "cost"], "least cost needs a cost"),
        (["--margin-pct", "nan"], "margin_pct"),
        (["--time-limit", "0"], "time_limit_s"),
        (["--compare", "--strategy", "base"], "no --strategy"),
        (["--all-outages", "--outage", "G1-1"], "either"),
        (["--plot", "plan.doc"], ".png"),
    ],
)
def test_bad_flags(cli, flags, complaint):
    ran = cli("dispatch", DEMO_SITE, *flags)
    assert (ran.code, ran.out) == (2, "") and complaint in ran.err


def test_the_saving_and_the_plot_do_not_hide_what_a_plan_sheds(cli, tmp_path):
    out = cli("dispatch", DEMO_SITE, "--compare", "--shedding", "all", "--ac", "off", "--plot", tmp_path / "a.svg").out
    assert "over II, but a plan sheds up to " in " ".join(out.split())
    assert "Shed by a plan" in (tmp_path / "a.svg").read_text()
