"""The Riccati recursion, for problems with linear dynamics and quadratic costs."""

import numpy as np


class LinearQuadratic:
    """The next state is ``dynamics @ x + inputs @ u``, plus noise of the given ``covariance``.

    The recursion ignores ``bound``, to which inputs are clipped: it must be over five deviations
    of the optimal input. A policy that drives the state to where it binds still has a regret sum
    whose mean is its loss.
    """

    dynamics: np.ndarray
    inputs: np.ndarray
    covariance: np.ndarray
    state_cost: np.ndarray
    input_cost: np.ndarray
    bound: float

    def __init__(self, horizon):
        a, b = self.dynamics, self.inputs
        quadratic, constant, stages = np.zeros(a.shape), 0.0, []
        for _ in range(horizon):
            constant += np.sum(quadratic * self.covariance)
            curvature = self.input_cost + b.T @ quadratic @ b
            gains = np.linalg.solve(curvature, b.T @ quadratic @ a)
            # Joseph's form, since rounding errors grow in the shorter one if the plant is unstable.
            closed = a - b @ gains
            stage_cost = self.state_cost + gains.T @ self.input_cost @ gains
            quadratic = stage_cost + closed.T @ quadratic @ closed
            stages.append((quadratic, constant, gains, curvature))
        self.stages = stages[::-1]

    def state(self, env):
        """The state of an unwrapped environment, as a vector."""
        raise NotImplementedError

    def regret(self, env, period, action):
        _, _, gains, curvature = self.stages[period]
        error = np.clip(action, -self.bound, self.bound) + gains @ self.state(env)
        return float(error @ curvature @ error)

    def value(self, env, period):
        quadratic, constant, _, _ = self.stages[period]
        return -float(self.state(env) @ quadratic @ self.state(env) + constant)

    def best(self, env, period):
        _, _, gains, _ = self.stages[period]
        return np.float32(np.clip(-gains @ self.state(env), -self.bound, self.bound))
