"""The simulator's circuits in ngspice.

ngspice has no line with both R and G. A distortionless line is its lossless line T with a matched resistive attenuator
in cascade. Three phases are three such lines between controlled sources that do the modal transformation.
"""

import math
import subprocess

import numpy as np

from zonewatch_sim.transients.circuit import CLARKE


def netlist(case, step_s, until_s, strike_s=0.0, phase_deg=0.0):
    """A case with one line, and an AG fault or none. Before a later `strike_s` the sources rise gently."""
    circuit, fault = case.circuit, case.fault
    cards = ["* line", *_source(circuit, 0, strike_s, phase_deg), *_source(circuit, 1, strike_s, phase_deg)]
    line, phases = circuit.lines[0], circuit.phases
    if fault is None:
        cards += _line("w", line, "n0", "n1", phases)
    else:
        assert fault.type == "AG"
        cards += _line("w", line.section(0, 0, fault.position), "n0", "f", phases)
        cards += _line("x", line.section(0, 0, 1 - fault.position), "f", "n1", phases)
        closing = f"pwl(0 0 {max(strike_s - step_s, 1e-9)} 0 {max(strike_s, 2e-9)} 1)"
        cards += [
            f"vc c 0 {closing}",
            "s1 f0 0 c 0 strike",
            f".model strike sw vt=0.5 ron={fault.resistance_ohm} roff=1e9",
        ]
    saved = " ".join(f"{kind}{end}{phase})" for end in "01" for kind in ("v(n", "i(vm") for phase in range(phases))
    return "\n".join([*cards, f".save {saved}", f".tran {step_s} {until_s} 0 {step_s} uic", ".end", ""])


def _source(circuit, end, strike_s, phase_deg):
    r_ohm, l_h, emf = circuit.r_ohm[:, end, end], circuit.l_h[:, end, end], circuit.emf_v[end]
    star, rise = ("0" if circuit.phases == 1 else f"star{end}"), 0.5 * strike_s
    ramp = f"*(0.5-0.5*cos({math.pi}*min(time/{rise},1)))" if strike_s else ""
    if circuit.phases == 3:
        yield f"rn{end} {star} nn{end} {(r_ohm[0] - r_ohm[1]) / 3}"
        yield f"ln{end} nn{end} 0 {(l_h[0] - l_h[1]) / 3}"
    for phase in range(circuit.phases):
        name, angle = f"{end}{phase}", np.angle(emf) + math.radians(phase_deg - 120 * phase)
        yield f"b{name} e{name} {star} v={abs(emf)}*sin({2 * math.pi * circuit.frequency_hz}*time+({angle})){ramp}"
        yield f"r{name} e{name} a{name} {r_ohm[-1]}"
        yield f"l{name} a{name} m{name} {l_h[-1]}"
        yield f"vm{name} m{name} n{name} 0"


def _line(name, line, start, end, phases):
    transform = CLARKE if phases == 3 else np.ones((1, 1))
    for mode in range(phases):
        tag, z, d = f"{name}{mode}", line.surge_ohm[mode], line.damping[mode]
        yield f"t{tag} {tag}a 0 {tag}p 0 z0={z} td={line.travel_s[mode]} rel=1e6 abs=1e30"
        yield f"r{tag}p {tag}p {tag}q {z * (1 - d) / (1 + d)}"
        yield f"r{tag}q {tag}q 0 {z * 2 * d / (1 - d * d)}"
        yield f"r{tag}b {tag}q {tag}b {z * (1 - d) / (1 + d)}"
        for side, bus in (("a", start), ("b", end)):
            below = "0"
            for phase, share in enumerate(transform[:, mode]):
                yield f"e{tag}{side}{phase} {tag}{side}{phase} {below} {bus}{phase} 0 {share}"
                yield f"f{tag}{side}{phase} {bus}{phase} 0 v{tag}{side} {share}"
                below = f"{tag}{side}{phase}"
            yield f"v{tag}{side} {below} {tag}{side} 0"


def run(program, folder, text):
    """The saved vectors by name, such as "time", "v(n00)" for end 0 and phase A, and "i(vm00)"."""
    (folder / "line.cir").write_text(text)
    subprocess.run([program, "-b", "-n", "-r", "line.raw", "line.cir"], cwd=folder, check=True, capture_output=True)
    head, _, data = (folder / "line.raw").read_bytes().partition(b"Binary:\n")
    names = [row.split()[1] for row in head.decode().rpartition("Variables:\n")[2].splitlines()]
    return dict(zip(names, np.frombuffer(data).reshape(-1, len(names)).T, strict=True))


def compared(ends, vectors, strike_s=0.0):
    """For each signal, the RMS difference and the largest one, as shares of the peak of its kind."""
    errors = []
    for end, signals in enumerate(ends):
        for kind, ours in (("v(n", signals.voltage_v), ("i(vm", signals.current_a)):
            for phase, values in enumerate(ours):
                theirs = np.interp(signals.time_s + strike_s, vectors["time"], vectors[f"{kind}{end}{phase})"])
                error = np.abs(values - theirs) / np.abs(ours).max()
                errors.append((np.sqrt(np.mean(error**2)), error.max()))
    return np.array(errors)


def source_phase_deg(ends, case, strike_s):
    """The phase that ngspice's sources need at its time zero, to be where ours were when the fault struck."""
    circuit = case.circuit
    voltage, current = ends[0].phasors(-1 / circuit.frequency_hz, 0.0)
    omega = 2 * math.pi * circuit.frequency_hz
    emf = voltage[0] + (circuit.r_ohm[-1, 0, 0] + 1j * omega * circuit.l_h[-1, 0, 0]) * current[0]
    return math.degrees(np.angle(emf / circuit.emf_v[0]) - omega * strike_s) + 90
