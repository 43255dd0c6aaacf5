"""What an engineer must know of a relay before signing for it."""

from __future__ import annotations

from zonewatch.protection.distance.compensation import Parallel
from zonewatch.protection.distance.settings import DistanceSettings

_FLAG_WORDS = {
    "neighbour_graded": "Its zone 2 overlaps a relay that is graded by time as well, so it must be slower still",
    "converter_fed": "LOW CONFIDENCE: converters drive most of its current, and do not behave as the networks assume",
    "negative_reactance": "LOW CONFIDENCE: it stands beside a negative reactance, so zone 1 may overreach",
    "high_sir": "The source impedance ratio is high, so small errors in voltage can make zone 1 overreach",
    "no_earth_source": "No zero-sequence current flows in it for a fault at the far bus, so it may miss earth faults",
    "tower_uncovered": "Zone 2's reach to earth is less than the tower footing resistance, so other protection must "
    "clear such faults",
    "load_limited": "Load has narrowed the resistive reach between phases",
    "unrated": "The line has no rating, so load has not been checked",
    "zone1_changed": "Zone 1 or the earth-fault reach has moved from that of the normal topology",
    "zone2_short": "Infeed at a tap puts an end of the line out of zone 2's reach, so faults there are cleared only "
    "after another terminal has opened",
    "outfeed": "For some faults on the line, current leaves it at a terminal, whose relay sees them behind it",
    "permissive_defeated": "A terminal of the line has no source and sends no signal, so the permissive scheme may not "
    "speed up this relay",
    "blocking_defeated": "The terminal with outfeed sends a block for faults on the line, which then wait for zone 2",
}


def cautions(settings: DistanceSettings, row: int) -> list[str]:
    found = [f"{_FLAG_WORDS[name]} ({name})." for name, mask in settings.flags.items() if mask[row]]
    if settings.quantities.parallel[row] > Parallel.NONE:
        found.append(
            "The earth compensation allows for the coupled circuit: leave the relay's mutual compensation off."
        )
    if settings.quantities.parallel[row] == Parallel.IN_SERVICE:
        found.append("Once that circuit is out, zone 1 may overreach for earth faults until the group is switched.")
    return found
