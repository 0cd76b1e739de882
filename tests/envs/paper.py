"""The paper's problems as its text states them, and a plain recursion that solves them."""

from functools import cache

IDS = ["InventoryMDP-v0", "InventoryMDP2-v0", "InventoryMDP3-v0", "KidneyPairedDonation-v0"]


def inventory_1(state):
    """For each feasible action, the list of (probability, next state, reward)."""
    (s,) = state
    return {
        a: [
            (0.1, (s + a - d,), -(s + a - d)) if s + a >= d else (0.1, (0,), -10 * (d - s - a))
            for d in range(10)
        ]
        for a in range(21 - s)
    }


def inventory_2(state):
    (s,) = state
    return {
        a: [
            (1 / 3, (left,), 10 * min(s + a, d) - ((a > 0) + 8 * a) - 0.2 * left)
            for d in (3, 6, 9)
            for left in [max(s + a - d, 0)]
        ]
        for a in range(11)
        if s + a <= 30
    }


def kidney(state, p_urgent=0.3, p_match=0.3, weights=(1, 10)):
    n, u = state
    miss = 1 - p_match
    permitted = [[], ["uu"], ["uu", "us", "su"], ["uu", "us", "su", "ss"]]
    partners = {"u": 1 - miss**u, "s": miss**u * (1 - miss**n), "-": miss ** (u + n)}

    def outcomes(action):
        for arrival, p in (("s", 1 - p_urgent), ("u", p_urgent)):
            for partner, q in partners.items():
                if arrival + partner in permitted[action]:
                    after = (n - (partner == "s"), u - (partner == "u"))
                else:
                    after = (n + (arrival == "s"), u + (arrival == "u"))
                if p * q > 0:
                    yield p * q, after, -(weights[0] * after[0] + weights[1] * after[1])

    return {action: list(outcomes(action)) for action in range(4)}


MODELS = dict(zip(IDS, [inventory_1, inventory_2, inventory_2, kidney], strict=True))


def recursive_q(model, state, steps, gamma=1.0, choose=max):
    """Q by action. ``choose`` turns a state's Q values into its value; None ends an episode."""

    @cache
    def value(state, steps):
        return choose(q(state, steps).values()) if steps and state is not None else 0.0

    def q(state, steps):
        return {
            action: sum(p * (r + gamma * value(after, steps - 1)) for p, after, r in outcomes)
            for action, outcomes in model(state).items()
        }

    return q(state, steps)
