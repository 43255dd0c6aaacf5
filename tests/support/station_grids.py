"""Node-breaker stations for the tests. Buses in capitals are busbars, and the others nodes. 1 pu is 100 ohm."""

from zonewatch.grid.model import Grid
from zonewatch.grid.network import Branches, Buses, Generators, Switches


def built(switches, lines, sources):
    """Switches and lines as {id: "bus bus"} or {id: ("bus bus", columns)}; sources as {bus: x}.

    A switch whose id starts with D is a disconnector.
    """

    def parts(value):
        return (value.split(), {}) if isinstance(value, str) else (value[0].split(), value[1])

    names = list(dict.fromkeys(bus for value in (switches | lines).values() for bus in parts(value)[0]))

    def row(name, value, **columns):
        (a, b), given = parts(value)
        return {"id": name, "from_bus": names.index(a), "to_bus": names.index(b)} | columns | given

    kinds = {name: "disconnector" if name[0] == "D" else "breaker" for name in switches}
    units = [{"id": f"G{bus}", "bus": names.index(bus), "rated_mva": 100.0, "x1_pu": x} for bus, x in sources.items()]
    return Grid(
        name="station",
        buses=Buses.of(id=names, base_kv=100.0, kind=["bus" if name.isupper() else "node" for name in names]),
        branches=Branches.from_rows([row(name, value, x_pu=0.1, r_pu=0.01) for name, value in lines.items()]),
        switches=Switches.from_rows([row(name, value, kind=kinds[name]) for name, value in switches.items()]),
        generators=Generators.from_rows(units),
    ).with_default_relays()


def _with_lines(switches, nodes):
    """Line LA runs from node a to busbar A, which has a source; and so on."""
    lines = {f"L{node.upper()}": f"{node} {node.upper()}" for node in nodes}
    return built(switches, lines, {node.upper(): 0.1 for node in nodes})


def breaker_and_a_half():
    """N --CB1-- a --CB2-- b --CB3-- S, and beside it N --CB4-- c --CB5-- d --CB6-- S."""
    pairs = ["N a", "a b", "b S", "N c", "c d", "d S"]
    return _with_lines({f"CB{number}": pair for number, pair in enumerate(pairs, start=1)}, "abcd")


def ring_station(nodes="abcd"):
    """a --ab-- b --bc-- c and so on, back to a."""
    return _with_lines({a + b: f"{a} {b}" for a, b in zip(nodes, nodes[1:] + nodes[0], strict=True)}, nodes)
