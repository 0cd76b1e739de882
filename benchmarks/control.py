"""Two compiled control problems whose states never repeat, so that plans rest on rollouts."""

import math

import numba

from gym_mctsvar import CompiledEnv


@numba.njit
def balance(state, push_right, rng, params):
    """A pole of 0.1 kg and 1 m on a cart of 1 kg, stepped by Euler's method at 50 Hz."""
    place, speed, angle, spin = state[0], state[1], state[2], state[3]
    sin, cos = math.sin(angle), math.cos(angle)
    thrust = (20.0 * push_right - 10.0 + 0.05 * spin**2 * sin) / 1.1
    turning = (9.8 * sin - cos * thrust) / (2 / 3 - cos**2 / 22)
    state[0], state[1] = place + speed / 50, speed + (thrust - turning * cos / 22) / 50
    state[2], state[3] = angle + spin / 50, spin + turning / 50
    return 1.0, abs(state[0]) > 2.4 or abs(state[2]) > math.radians(12)


@numba.njit
def swing(state, action, rng, params):
    """A pendulum whose motor is too weak to lift it at one go."""
    off_upright = (state[0] + math.pi) % math.tau - math.pi
    cost = off_upright**2 + 0.1 * state[1] ** 2
    state[1] = min(max(state[1] + 0.75 * math.sin(state[0]) + 0.3 * (action - 1), -8.0), 8.0)
    state[0] += state[1] / 20
    return -cost, False


CONTROL = {
    "balancing a pole": lambda rng: CompiledEnv(
        balance, initial_state=rng.uniform(-0.05, 0.05, 4), n_actions=2, horizon=500
    ),
    "swinging up": lambda rng: CompiledEnv(
        swing, initial_state=[rng.uniform(-math.pi, math.pi), 0.0], n_actions=3, horizon=100
    ),
}
