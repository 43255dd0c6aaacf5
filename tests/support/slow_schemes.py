"""Teleprotection the slow and obvious way: what each terminal sends in one step, and who may trip by it."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Terminal:
    """One relay of a scheme in one step."""

    mode: str
    """Its group's: on, send_only or off."""
    failed: bool
    is_open: bool
    zone1: bool
    forward: bool
    reverse: bool

    def sends(self, kind, echo):
        if self.failed or self.mode == "off":
            return False
        if self.is_open:
            return kind == "pott" and echo != "none"
        if kind == "putt":
            return self.zone1
        if kind == "pott":
            return self.forward or (echo == "weak" and not self.reverse)
        return self.reverse and not self.forward


def aided(schemes, row, channel_up, terminals, sent_before):
    """For {relay: Terminal}: the relays whose condition to trip holds, and the permissions that may linger.

    An echo only returns a signal, so none is left over for the next step.
    """
    kind = schemes.kind[row]
    sent = {relay for relay, each in terminals.items() if channel_up and each.sends(kind, schemes.echo[row])}
    heard = sent | sent_before if kind == "pott" and not schemes.reversal_guard[row] else sent
    tripping = []
    for relay, terminal in terminals.items():
        others = set(terminals) - {relay}
        if kind == "putt":
            allowed = bool(others & heard)
        elif kind == "pott":
            allowed = others <= heard
        else:
            allowed = not others & heard and (channel_up or not schemes.off_when_lost[row])
        if allowed and terminal.forward and terminal.mode == "on" and not terminal.failed and not terminal.is_open:
            tripping.append(relay)
    return tripping, {relay for relay in sent if terminals[relay].forward}
