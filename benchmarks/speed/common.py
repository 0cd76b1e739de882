"""What the timings share."""

import time

import gymnasium as gym

from benchmarks.large.tuning.lost_sales import LostSales


def started(env):
    env.reset(seed=0)
    return env


def timed(work, clock=time.process_time):
    began = clock()
    return work(), clock() - began


def compiled_lost_sales():
    return gym.make("LostSalesInventory-v0", initial_inventory=10, initial_pipeline=[5, 5, 5])


class _Slow(LostSales):
    seconds = 0.0

    def step(self, action):
        done, result = time.thread_time() + self.seconds, super().step(action)
        while time.thread_time() < done:
            pass
        return result


def slow_lost_sales(seconds):
    """In plain Python, with each step drawn out to so much CPU time."""
    env = _Slow()
    env.seconds = seconds
    return gym.wrappers.TimeLimit(env, 200)
