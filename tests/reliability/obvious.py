"""Failure effect analysis the slow and obvious way: open switches in a graph, and see what a search still reaches."""

import itertools
from collections import defaultdict


def reached(network, closed, starts=None):
    """Each part that the closed links join to a source, with the part and the link that it is reached from."""
    a, b, leaving = network.links.a.tolist(), network.links.b.tolist(), defaultdict(list)
    for link in closed:
        leaving[a[link]].append((link, b[link]))
        leaving[b[link]].append((link, a[link]))
    starts = [part for part, source in enumerate(network.parts.is_source) if source] if starts is None else starts
    found, queue = dict.fromkeys(starts), list(starts)
    for part in queue:
        for link, there in leaving[part]:
            if there not in found:
                found[there] = (part, link)
                queue.append(there)
    return found


def closed_links(network):
    return {link for link, closed in enumerate(network.links.closed) if closed}


def is_radial(network, closed):
    found = reached(network, closed)
    live = [link for link in closed if network.links.a[link] in found]
    return len(live) == len(found) - network.parts.is_source.sum()


def within_capacity(network, closed):
    found, flow = reached(network, closed), [0.0] * len(network.parts)
    for part, mw in zip(network.points.part, network.points.peak_mw, strict=True):
        while part in found:
            flow[part] += mw
            part = found[part] and found[part][0]
    return all(mw <= most + 1e-9 for mw, most in zip(flow, network.parts.capacity_mw, strict=True))


def tripped(network, fault):
    """The protective link that clears a fault (None for the source itself), and the parts that go dark."""
    closed = closed_links(network)
    normal, part = reached(network, closed), fault
    while normal[part] and network.links.device[normal[part][1]] not in ("breaker", "fuse"):
        part = normal[part][0]
    if not normal[part]:
        return None, set(reached(network, closed, [part]))
    return normal[part][1], set(normal) - set(reached(network, closed - {normal[part][1]}))


def restorable(network, fault, usable):
    """The parts that are live with the fault fenced in by usable links, and all usable ties closed.

    Where the tripped device cannot be closed again, the way from it to the fault is not fed from elsewhere.
    """
    links, (trip, _) = network.links, tripped(network, fault)
    closed = closed_links(network) - ({trip} - usable)
    normal, stuck = reached(network, closed_links(network)), [fault]
    while trip is not None and trip not in usable and normal[stuck[-1]][1] != trip:
        stuck.append(normal[stuck[-1]][0])
    zone = set(reached(network, closed - usable, stuck))
    healthy = {link for link in closed | usable if links.a[link] not in zone and links.b[link] not in zone}
    return set(reached(network, healthy)) - zone


def outage_hours(network, manual_h, remote_h):
    """Per load point, its interruptions and hours a year, with no limit on capacity."""
    links, components = network.links, network.components
    devices = {link for link, device in enumerate(links.device) if device}
    remote = {link for link in devices if links.remote[link]}
    count, hours = [0.0] * len(network.points), [0.0] * len(network.points)
    for fault, rate, repair_h in zip(components.part, components.failures_per_yr, components.repair_h, strict=True):
        dark, at_once, by_hand = tripped(network, fault)[1], *(restorable(network, fault, u) for u in (remote, devices))
        for point, part in enumerate(network.points.part):
            if part in dark:
                count[point] += rate
                hours[point] += rate * min(
                    remote_h if part in at_once else manual_h if part in by_hand else 1e9, repair_h
                )
    return count, hours


def feasible_restorations(network, fault):
    """Every set of load points that some radial switching beyond the faulted zone supplies within capacity."""
    links, closed = network.links, closed_links(network)
    devices = {link for link, device in enumerate(links.device) if device}
    zone = set(reached(network, closed - devices, [fault]))
    fence = {link for link in devices if links.a[link] in zone or links.b[link] in zone}
    live = reached(network, closed - fence)
    free = [link for link in devices - fence if links.a[link] not in live or links.b[link] not in live]
    for states in itertools.product((False, True), repeat=len(free)):
        state = (closed - fence - set(free)) | set(itertools.compress(free, states))
        if is_radial(network, state) and within_capacity(network, state):
            found = reached(network, state)
            yield {point for point, part in enumerate(network.points.part) if part in found}
