"""A seeded run of the daemon through switching, bad and missing inputs, hung studies, reloads and restarts.

The true grid is kept beside it. `python -m tests.support.mishaps RUNS STEPS` is the long form.
"""

import json
import random
import sys
import tempfile
from collections import Counter
from functools import cache
from pathlib import Path

import numpy as np

from tests.support.triangle import CONFIG, LINES, Triangle
from tests.support.virtual import VirtualSite

SCAN_S, ASSESS_S, SCREEN_WITHIN_S = 2, 4, 5
MAX_FALSE_NORMAL_S = SCAN_S + ASSESS_S + SCREEN_WITHIN_S + 3
"""The slowest way to the truth: a scan, and hung AC checks found overdue, with a second for each of three timers.

A reload or a restart starts those timers afresh, and so this count too.
"""
TIMING = f"[service]\nassess_s = {ASSESS_S}\n[telemetry]\nsilent_after_s = 8\nexpect_heartbeat = true\n"
INPUT_FAULTS = ("silent", "garbled", "nan", "bad_quality", "frozen_breakers", "wrong_meter")
STUDIES = ("study", "conclude", "advise", "estimate", "assess", "redispatch")
_LOADS_MW = np.array([0, 40, 40, 10, 10])
_SURELY_OVER_MW = 92


def _worst_flow_mw(lines, scale):
    """By a dense DC flow, and whether every load is reached."""
    reached = {1}
    for _ in LINES:
        reached |= {bus for name in lines if reached & set(LINES[name]) for bus in LINES[name]}
    incidence = np.zeros((len(lines), 5))
    for row, name in enumerate(lines):
        incidence[row, np.array(LINES[name]) - 1] = 1, -1
    free = [bus - 1 for bus in sorted(reached - {1})]
    angles = np.linalg.solve((incidence.T @ incidence)[np.ix_(free, free)], -scale * _LOADS_MW[free])
    return np.abs(incidence[:, free] @ angles).max(initial=0), len(reached) == 5


@cache
def is_insecure(opened, scale):
    """Whether load is cut off, or a line is overloaded now or after any outage."""
    lines = [name for name in LINES if name not in opened]
    cases = [_worst_flow_mw([name for name in lines if name != out], scale) for out in (None, *lines)]
    return not cases[0][1] or max(flow_mw for flow_mw, _ in cases) > _SURELY_OVER_MW


class Mishaps:
    def __init__(self, site, triangle, seed):
        self.site, self._triangle, self._random = site, triangle, random.Random(seed)
        self._opened = self._reported = frozenset()
        self._scale, self._fault = 0.6, None
        self._false_s = self._seconds = self._checked = 0
        self._revisions, self._model = {}, None
        self.story, self.counts, self.longest_false_s = [], Counter(), 0

    def step(self):
        """One mishap, a change of the grid behind it, some time, and mostly a repair."""
        pick = self._random.choice
        for action in (pick([self.spoil, self.spoil, self.hang, self.hang, self.reload, self.restart]), self.change):
            self.story.append((self._seconds, action.__name__, action()))
        self._pass(pick([1, 4, MAX_FALSE_NORMAL_S + 4, MAX_FALSE_NORMAL_S + 4]))
        if self._random.random() < 0.6:
            self.story.append((self._seconds, "mend", None))
            self.mend()

    def change(self):
        if self._random.random() < 0.6:
            self._opened ^= {self._random.choice("aabbccdef")}
        else:
            self._scale = self._random.choice([0.6, 1, 2, 4])
        return sorted(self._opened), self._scale

    def spoil(self):
        self._fault = self._random.choice(INPUT_FAULTS)
        return self._fault

    def hang(self):
        self.site.stalled |= self._random.choice([{self._random.choice(STUDIES)}, set(STUDIES[:3]), set(STUDIES[3:])])
        return sorted(self.site.stalled)

    def reload(self):
        self.site.daemon.reload()

    def restart(self):
        self.site.stop()
        self.site.start(wait=False)

    def mend(self):
        """With all put right the all-clear must come back, or never giving one would pass."""
        self._opened, self._scale, self._fault = frozenset(), self._random.choice([0.6, 1]), None
        self.site.stalled.clear()
        for _ in range(120):
            self._pass(1)
            if self._state == "normal":
                return
        raise AssertionError(f"no all-clear: {self.site.standing['security']['reason']} after {self.story[-8:]}")

    @property
    def _state(self):
        return self.site.standing["security"]["operating_state"]

    def _pass(self, duration_s):
        for _ in range(duration_s):
            if self._seconds % SCAN_S == 0:
                self._scan()
            self.site.advance(1)
            self._seconds += 1
            self._check()

    def _scan(self):
        fault = self._fault
        if fault != "frozen_breakers":
            self._reported = self._opened
        scan = self._triangle.scan(self._opened, self._scale, self._reported)
        if fault == "nan":
            scan["measurements"]["2/p_mw"] = float("nan")
        elif fault == "wrong_meter":
            scan["measurements"]["3/p_mw"] = -1.0
        elif fault == "bad_quality":
            scan["measurements"] = dict.fromkeys(scan["measurements"])
        if fault != "silent":
            self.site.send("heartbeat", {})
            self.site.send("scan", json.dumps(scan)[: -9 if fault == "garbled" else None])

    def _check(self):
        site = self.site
        insecure = is_insecure(self._opened, self._scale)
        self.counts[f"{self._state} while {'insecure' if insecure else 'secure'}"] += 1
        if self._model is not site.daemon.site:
            self._model, self._false_s = site.daemon.site, 0
        self._false_s = self._false_s + 1 if insecure and self._state == "normal" else 0
        self.longest_false_s = max(self.longest_false_s, self._false_s)
        assert self._false_s <= MAX_FALSE_NORMAL_S, f"a false all-clear at {self._seconds} s, after {self.story[-8:]}"
        for topic, body in site.heard[self._checked :]:
            if topic in ("security", "status") and body and "revision" in body:
                assert body["revision"] >= self._revisions.get(topic, 0), f"{topic} fell after {self.story[-8:]}"
                self._revisions[topic] = body["revision"]
        self._checked = len(site.heard)


def run(folder, seed, steps):
    triangle = Triangle(folder)
    with VirtualSite(folder, triangle.path, CONFIG + TIMING, settle_s=1.0) as site:
        mishaps = Mishaps(site, triangle, seed)
        mishaps.mend()
        for _ in range(steps):
            mishaps.step()
    return mishaps


if __name__ == "__main__":
    for seed in range(int(sys.argv[1])):
        with tempfile.TemporaryDirectory() as folder:
            done = run(Path(folder), seed, int(sys.argv[2]))
        print(
            f"seed {seed}: longest false all-clear {done.longest_false_s} s; seconds {dict(done.counts)}",
            file=sys.stderr,
        )
