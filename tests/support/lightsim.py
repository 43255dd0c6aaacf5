"""lightsim2grid as a peer. It gets a case's tables straight from the file, not through our reader."""

import re
import warnings

import numpy as np

from tests.support.places import matpower_file


def case_tables(name):
    text = re.sub(r"%.*", "", matpower_file(name).read_text())
    case = {"baseMVA": float(re.search(r"mpc\.baseMVA\s*=\s*([\d.]+)", text)[1])}
    for table in ("bus", "gen", "branch"):
        body = re.search(rf"mpc\.{table}\s*=\s*\[(.*?)\]", text, re.DOTALL)[1]
        case[table] = np.array([row.split() for row in body.split(";") if row.strip()], dtype=float)
    return case


def lightsim_flow(name, tolerance_mva=1e-8):
    """Its model, its voltages by KLU without reactive limits, and its number for each branch of the file."""
    from lightsim2grid.lightsim2grid_cpp import AlgorithmType
    from lightsim2grid.network import init_from_matpower

    case = case_tables(name)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        model = init_from_matpower(case)
    model.change_algorithm(AlgorithmType.NRSing_KLU)
    stored = case["bus"][:, 7] * np.exp(1j * np.radians(case["bus"][:, 8]))
    voltage = model.ac_pf(stored, 30, tolerance_mva)
    assert len(voltage), f"lightsim2grid does not solve {name}"
    is_transformer = (case["branch"][:, 8] != 0) | (case["branch"][:, 9] != 0)
    assert is_transformer.sum() == len(model.get_trafos())
    return model, voltage, np.argsort(np.argsort(is_transformer, kind="stable"))


def lightsim_outages(model, voltage, outages, tolerance_mva=1e-8):
    """Its contingency analysis, solved, for branches in its own numbering: lines first, then transformers."""
    from lightsim2grid.lightsim2grid_cpp import AlgorithmType, ContingencyAnalysisCPP

    analysis = ContingencyAnalysisCPP(model)
    analysis.change_algorithm(AlgorithmType.NRSing_KLU)
    analysis.init_from_n_powerflow = True
    analysis.add_multiple_n1([int(outage) for outage in outages])
    analysis.compute(voltage.copy(), 10, tolerance_mva)
    return analysis
