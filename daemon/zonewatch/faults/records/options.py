"""The [records] section of the configuration."""

from pathlib import Path
from typing import Annotated

from pydantic import Field

from zonewatch.inputs.options import Options

ChannelNumbers = Annotated[tuple[Annotated[int, Field(ge=1)], ...], Field(min_length=3, max_length=3)]


class RecordOptions(Options):
    """Fault records, and the numerical relay that replays them and proves setting groups."""

    folder: Path | None = None
    """A folder to watch for COMTRADE records, with a subfolder named after each relay."""
    poll_s: float = Field(2.0, gt=0, le=3600)
    """How often to look there. A record is read once it has not changed between two looks."""
    max_mb: float = Field(32.0, gt=0, le=2000)
    """The largest record that is read, packed or unpacked."""
    voltages: dict[str, ChannelNumbers] = Field(default_factory=dict)
    """By relay, the channels of phases A, B and C where their names do not tell: { "23-25-1@23" = [5, 6, 7] }."""
    currents: dict[str, ChannelNumbers] = Field(default_factory=dict)
    """The same for the currents."""
    min_change_pct: float = Field(20.0, gt=0, le=1000)
    """A fault changes a current by at least this much of the load current."""
    earth_current_pct: float = Field(5.0, gt=0, le=100)
    """A fault involves earth where the residual current changes by this much of the largest phase's change."""
    clock_tolerance_s: float = Field(60.0, ge=0)
    """Two ends' records that lie further apart than this are not of the same fault."""
    wave_speed_km_s: float = Field(295_000.0, ge=50_000, le=299_793)
    """The speed of travelling waves on a line whose capacitance is unknown."""
    min_relay_current_a: float = Field(100.0, gt=0, le=10_000)
    """A loop is measured only above this primary RMS current, which should exceed the line's charging current."""
    relay_tilt_deg: float = Field(7.0, ge=0, le=45)
    """How far zone 1's top line slopes down with fault resistance, beyond what the load calls for."""
    relay_count_cycles: float = Field(0.25, gt=0, le=5)
    """How long a fault deep in a zone must be seen there. One at its edge takes five times as long."""
