"""Channel selection: the phase voltages and currents of one line, among a record's channels."""

import re
from dataclasses import dataclass, replace

import numpy as np

from zonewatch.faults.records.record import Channel, FaultRecord
from zonewatch.faults.records.signals import Signals
from zonewatch.grid.arrays import Floats
from zonewatch.inputs.errors import InputError, Problem

MIN_SAMPLES_PER_CYCLE = 8

_UNITS = {
    "voltages": {"v": 1.0, "volt": 1.0, "volts": 1.0, "kv": 1e3},
    "currents": {"a": 1.0, "amp": 1.0, "amps": 1.0, "ampere": 1.0, "amperes": 1.0, "ka": 1e3},
}
_PHASE_FIELD = re.compile(r"[VUI]?L?([ABC123RST])(?:-?[NEG])?", re.IGNORECASE)
_PHASE_IN_NAME = re.compile(r"(?<![A-Z])[VUI][ _]?L?([ABC]|[123](?!\d))(?:-?[NEG])?(?![A-Z])", re.IGNORECASE)
_NOT_A_WAVEFORM = re.compile(r"(?<![A-Z])(mag|magnitude|rms|angle)(?![A-Z])", re.IGNORECASE)
_MAX_MISSING = 0.02

Numbers = tuple[int, ...]


@dataclass(frozen=True)
class ChannelChoice:
    """Channel numbers for phases A, B and C. None is found from the record."""

    voltages: Numbers | None = None
    currents: Numbers | None = None
    names: tuple[str, ...] = ()
    """Words that mark the wanted bay, where the record holds several."""
    may_guess: bool = False
    """Whether to take the most disturbed of several sets, rather than refuse."""


@dataclass(frozen=True, eq=False)
class Picked:
    signals: Signals
    voltages: Numbers | None
    currents: Numbers | None
    notes: tuple[str, ...]


def pick_signals(record: FaultRecord, choice: ChannelChoice) -> Picked:
    notes = list(record.notes)
    part = _well_sampled(record)
    voltages = choice.voltages or _find(record, "voltages", choice, part, notes)
    currents = choice.currents or _find(record, "currents", choice, part, notes)
    voltage_v, current_a = _values(record, "voltages", voltages, part), _values(record, "currents", currents, part)
    notes += _mislabelled(record, voltages) + _mislabelled(record, currents)
    signals = Signals(record.time_s[part], voltage_v, current_a, record.frequency_hz or 50.0, record.start)
    measured_hz = _measure_frequency(signals)
    if measured_hz and abs(measured_hz / signals.frequency_hz - 1) > 0.08:
        actual_hz = float(round(measured_hz))
        signals = replace(signals, frequency_hz=actual_hz)
        notes.append(f"The waveforms are at {actual_hz:g} Hz, though the record says {record.frequency_hz:g}.")
    return Picked(signals, voltages, currents, tuple(notes))


def three_phase_sets(record: FaultRecord, kind: str) -> list[Numbers]:
    """Channels of phases A, B and C that follow each other among those of one kind: "voltages" or "currents"."""
    sets, phases = [], dict[int, int]()
    for channel in record.channels:
        if channel.unit.lower() in _UNITS[kind] and (phase := _phase(channel)) is not None:
            phases = ({} if phase in phases else phases) | {phase: channel.number}
            if len(phases) == 3:
                sets.append((phases[0], phases[1], phases[2]))
                phases = {}
    return [*sets]


def _phase(channel: Channel) -> int | None:
    found = _PHASE_FIELD.fullmatch(channel.phase) or _PHASE_IN_NAME.search(channel.name)
    if found is None or _NOT_A_WAVEFORM.search(channel.name) or channel.phase.upper() in ("N", "AB", "BC", "CA"):
        return None
    # A bare digit in the phase field is often an input's number, so the name must bear it out.
    if channel.phase.isdigit() and (found := _PHASE_IN_NAME.search(channel.name)) is None:
        return None
    return "ABC123RST".index(found[1].upper()) % 3


def _find(record: FaultRecord, kind: str, choice: ChannelChoice, part: slice, notes: list[str]) -> Numbers | None:
    sets = three_phase_sets(record, kind)
    label = {channel.number: f"{channel.name} {channel.circuit}".strip() for channel in record.channels}
    marks = [re.compile(rf"(?<![^\W_]){re.escape(name)}(?![^\W_])", re.IGNORECASE) for name in choice.names if name]
    sets = [numbers for numbers in sets if any(mark.search(label[numbers[0]]) for mark in marks)] or sets
    if len(sets) <= 1:
        return sets[0] if sets else None
    if not choice.may_guess:
        listed = "; ".join(f"{_listed(numbers)} ({label[numbers[0]]})" for numbers in sets[:12])
        remedy = f"Choose one with --{kind}, or with {kind} under [records]."
        raise InputError(Problem(f"it has {len(sets)} sets of phase {kind}: {listed}", record.file, remedy=remedy))
    row = {channel.number: row for row, channel in enumerate(record.channels)}
    best = max(sets, key=lambda numbers: np.nan_to_num(np.abs(record.values[[row[n] for n in numbers], part])).max())
    notes.append(f"Of {len(sets)} sets of phase {kind}, the largest was taken: channels {_listed(best)}.")
    return best


def _mislabelled(record: FaultRecord, numbers: Numbers | None) -> list[str]:
    """Notes on chosen channels whose labels name another phase. The user's choice stands."""
    channels, notes = {channel.number: channel for channel in record.channels}, []
    for taken, number in zip("ABC", numbers or (), strict=False):
        channel = channels[number]
        phase = _phase(channel)
        label = channel.phase.upper() if phase is None else "ABC"[phase]
        if label != taken and label in ("A", "B", "C", "N", "G", "AB", "BC", "CA"):
            notes.append(f"Channel {number} was taken as phase {taken}, but the record labels it {label}.")
    return notes


def _listed(numbers: Numbers) -> str:
    return ",".join(map(str, numbers))


def _values(record: FaultRecord, kind: str, numbers: Numbers | None, part: slice) -> Floats:
    """In volts or amperes, with each channel's skew taken out and single missing samples bridged."""
    time_s = record.time_s[part]
    if numbers is None:
        return np.zeros((3, len(time_s)))
    if len(set(numbers)) != 3:
        raise InputError(Problem(f"the {kind} need three different channels, not {_listed(numbers)}", record.file))
    row = {channel.number: row for row, channel in enumerate(record.channels)}
    phases = []
    for number in numbers:
        if number not in row:
            rule = f"it has no analog channel {number}: they run from {min(row)} to {max(row)}"
            raise InputError(Problem(rule, record.file))
        channel, values = record.channels[row[number]], record.values[row[number], part]
        place, known = f"channel {number} ({channel.name})", ~np.isnan(values)
        if channel.unit.lower() not in _UNITS[kind]:
            raise InputError(Problem(f"its unit is {channel.unit!r}, so it is none of the {kind}", record.file, place))
        if known.mean() < 1 - _MAX_MISSING or np.convolve(~known, np.ones(3)).max() > 2:
            raise InputError(Problem("it lacks samples, or its transformer ratio is zero", record.file, place))
        scale = _UNITS[kind][channel.unit.lower()]
        phases.append(scale * np.interp(time_s, time_s[known] + channel.skew_s, values[known]))
    return np.array(phases)


def _well_sampled(record: FaultRecord) -> slice:
    """The first stretch that holds waveforms. Many recorders go on with one RMS value per cycle."""
    dense = np.diff(record.time_s) * (record.frequency_hz or 50.0) * MIN_SAMPLES_PER_CYCLE < 1.01
    if not dense.any():
        rule = f"it holds no waveform: that needs at least {MIN_SAMPLES_PER_CYCLE} samples per cycle"
        raise InputError(Problem(rule, record.file))
    start = int(dense.argmax())
    return slice(start, start + int(np.append(dense[start:], False).argmin()) + 1)


def _measure_frequency(signals: Signals) -> float | None:
    """By how fast the three phases' space vector turns at the start; None where it does not turn evenly."""
    first = signals.between(signals.time_s[0], signals.time_s[0] + 2 * signals.cycle_s)
    for values in (first.voltage_v, first.current_a):
        vector = np.exp(2j * np.pi / 3 * np.arange(3)) @ values
        if len(vector) >= MIN_SAMPLES_PER_CYCLE and np.abs(vector).min() > 0.7 * np.abs(vector).max():
            measured_hz = abs(float(np.polyfit(first.time_s, np.unwrap(np.angle(vector)), 1)[0])) / (2 * np.pi)
            return measured_hz if 15 < measured_hz < 70 else None
    return None
