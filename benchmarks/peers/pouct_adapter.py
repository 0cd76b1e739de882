"""pomdp-py's POUCT on a black-box model, with the stock as the observation."""

import random

import pomdp_py


class Interned:
    """Made once for each value, so that the tree's look-ups never call back into Python."""

    __hash__, __eq__ = object.__hash__, object.__eq__

    def __init__(self, value):
        self.value = value


class Order(Interned, pomdp_py.Action):
    pass


class Stock(Interned, pomdp_py.Observation):
    pass


class State(Interned, pomdp_py.State):
    """Its value is (stock, period)."""


class Model(pomdp_py.BlackboxModel):
    def __init__(self, problem):
        self.problem = problem
        self.stocks = [Stock(stock) for stock in range(problem.capacity + 1)]
        periods = range(problem.horizon + 1)
        self.states = [[State((each.value, period)) for period in periods] for each in self.stocks]

    def sample(self, state, action):
        problem, (stock, period) = self.problem, state.value
        if period == problem.horizon:  # POUCT knows no terminal states.
            return state, self.stocks[stock], 0.0, 1
        stock, reward = problem.transition(stock, action.value, problem.draw_demand(random))
        return self.states[stock][period + 1], self.stocks[stock], reward, 1


class Policy(pomdp_py.RolloutPolicy):
    def __init__(self, problem):
        self.horizon = problem.horizon
        orders = [Order(order) for order in range(problem.max_order + 1)]
        self.feasible = [orders[: len(problem.orders(s))] for s in range(problem.capacity + 1)]

    def get_all_actions(self, state=None, history=None):
        stock, period = state.value
        return self.feasible[stock] if period < self.horizon else self.feasible[stock][:1]

    def rollout(self, state, history=None):
        return random.choice(self.feasible[state.value[0]])


class Certain(pomdp_py.GenerativeDistribution):
    def __init__(self, state):
        self.state = state

    def random(self):
        return self.state


def prepare(problem, paths, seed, constant):
    random.seed(seed)
    model, policy = Model(problem), Policy(problem)
    agent = pomdp_py.Agent(Certain(model.states[problem.start][0]), policy, blackbox_model=model)
    planner = pomdp_py.POUCT(
        max_depth=problem.horizon,
        planning_time=-1,
        num_sims=paths,
        discount_factor=1.0,
        exploration_const=constant,
        num_visits_init=0,
        rollout_policy=policy,
    )
    return lambda: (planner.plan(agent).value, None)
