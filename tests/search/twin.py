"""The paper's estimators and rules in slow, plain Python, working from whole lists of samples."""

import math
from collections import defaultdict
from fractions import Fraction
from functools import cache
from statistics import variance
from typing import NamedTuple


class Estimate(NamedTuple):
    q: float
    local_variance: float
    variance: float
    count: int


def estimate(outcomes, carried=0):
    local = variance(outcomes) if len(outcomes) > 1 else 0
    n = len(outcomes)
    return Estimate(sum(outcomes) / n, local, local / n + carried, n)


def best_of(estimates):
    return max(estimates, key=lambda each: each.q, default=Estimate(0, 0, 0, 0))


def exact_update(samples, successor_of, gamma):
    """From each reward plus its successor's present value, with the recursive variance."""
    later = {s.successor: successor_of(s.successor) for s in samples}
    outcomes = [s.reward + gamma * later[s.successor].q for s in samples]
    successors = [s.successor for s in samples]
    carried = sum(
        (gamma * successors.count(state) / len(samples)) ** 2 * each.variance
        for state, each in later.items()
    )
    return estimate(outcomes, carried)


def exact_updating(paths, horizon, gamma=1.0, pooled=False, root=0):
    """The root's estimates by action, in exact fractions. Paths are aligned at their ends."""
    kept = defaultdict(lambda: defaultdict(list))
    for path in paths:
        for togo, sample in enumerate(reversed(path), 1):
            exact = sample._replace(reward=Fraction(sample.reward))
            kept[0 if pooled else togo, sample.state][sample.action].append(exact)

    @cache
    def estimates(togo, state):
        tried = kept[0 if pooled else togo, state] if togo else {}
        return [
            exact_update(tried[a], lambda s: best_of(estimates(togo - 1, s)), Fraction(gamma))
            for a in sorted(tried)
        ]

    return [Estimate(*map(float, each)) for each in estimates(horizon, root)]


class Algorithm1:
    """The statistics as they stand between paths: a path renews only the nodes that it met."""

    def __init__(self, baseline, gamma=1.0):
        self.baseline, self.gamma = baseline, gamma
        self.nodes = defaultdict(dict)
        self.history = defaultdict(list)
        self.seen_q = defaultdict(list)

    def back_up(self, path):
        for togo, sample in enumerate(reversed(path), 1):

            def later(state, togo=togo):
                return best_of(self.nodes[togo - 1, state].values())

            history = self.history[togo, sample.state, sample.action]
            if self.baseline:
                history.append(sample.reward + self.gamma * later(sample.successor).q)
                new = estimate(history)
            else:
                history.append(sample)
                new = exact_update(history, later, self.gamma)
            self.nodes[togo, sample.state][sample.action] = new
            self.seen_q[togo].append(new.q)


def ocba(node, prior):
    """The best action while it has less than its share; else the rival most in doubt."""
    zeta2 = {a: each.variance + prior / each.count**2 for a, each in node.items()}
    best, *rivals = sorted(node, key=lambda a: -node[a].q)
    if node[best].count / zeta2[best] < sum(node[a].count / zeta2[a] for a in rivals):
        return best
    return max(rivals, key=lambda a: zeta2[a] / (node[best].q - node[a].q) ** 2)


def ucb1_tuned(node, low, high):
    log_n, width = math.log(sum(each.count for each in node.values())), high - low

    def index(action):
        q, _, zeta2, n = node[action]
        bound = n * zeta2 / width**2 + math.sqrt(2 * log_n / n)
        return (q - low) / width + math.sqrt(log_n / n * min(1 / 4, bound))

    return max(node, key=index)


def uct(node, low, high):
    log_n = math.log(sum(each.count for each in node.values()))
    return max(node, key=lambda a: node[a].q / (high - low) + math.sqrt(2 * log_n / node[a].count))
