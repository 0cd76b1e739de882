"""Job shops of 15 jobs on 15 machines, with the ten instances of Taillard (1993)."""

import gymnasium as gym
import numpy as np

SIZE = 15
TAILLARD = (  # The seeds of the times and of the machines, and the optimal makespan.
    (840612802, 398197754, 1231),
    (1314640371, 386720536, 1244),
    (1227221349, 316176388, 1218),
    (342269428, 1806358582, 1175),
    (1603221416, 1501949241, 1224),
    (1357584978, 1734077082, 1238),
    (44531661, 1374316395, 1227),
    (302545136, 2092186050, 1217),
    (1153780144, 1393392374, 1274),
    (73896786, 1544979948, 1241),
)


def _uniform(seed):
    while True:
        seed = seed * 16807 % (2**31 - 1)
        yield seed / (2**31 - 1)


def taillard(number):
    """Each job's times and machines, in order, from the published generator."""
    for_times, for_machines = map(_uniform, TAILLARD[number][:2])
    times = np.array([1 + int(99 * next(for_times)) for _ in range(SIZE**2)]).reshape(SIZE, SIZE)
    machines = np.tile(np.arange(SIZE), (SIZE, 1))
    for row in machines:
        for i in range(SIZE):
            j = i + int((SIZE - i) * next(for_machines))
            row[[i, j]] = row[[j, i]]
    return times, machines


class JobShop(gym.Env):
    """Choose among the jobs whose next operation can start soonest (a non-delay schedule).

    A row has that operation's time, the job's work and operations left, the work left for the
    operation's machine and for the next one's, and how much later than the soonest it can start.
    The cost is the growth of a lower bound on the makespan, which adds up to the makespan.

    Args:
        instance: Times and machines; by default each reset draws them as Taillard does.
    """

    def __init__(self, instance=None):
        self.instance = instance
        self.action_space = gym.spaces.Discrete(SIZE)
        self.observation_space = gym.spaces.Box(0, np.inf, (SIZE, 6))

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        times, machines = self.instance or (
            self.np_random.integers(1, 100, (SIZE, SIZE)),
            self.np_random.random((SIZE, SIZE)).argsort(axis=1),
        )
        # A finished job has operations of no time, on a machine that is not there.
        self.times = np.pad(times, ((0, 0), (0, 2)))
        self.machines = np.pad(machines, ((0, 0), (0, 2)), constant_values=SIZE)
        self.done, self.job_free = np.zeros(SIZE, int), np.zeros(SIZE, int)
        self.machine_free, self.work = np.zeros(SIZE + 1, int), times.sum(axis=1)
        self.load = np.bincount(self.machines.ravel(), self.times.ravel())
        self.bound, self.steps = 0, 0
        return self._observation(), {}

    def action_masks(self):
        return (self.done < SIZE) & (self.starts == self.soonest)

    def step(self, job):
        time, machine = self.times[job, self.done[job]], self.machines[job, self.done[job]]
        self.job_free[job] = self.machine_free[machine] = self.starts[job] + time
        self.work[job] -= time
        self.load[machine] -= time
        self.done[job] += 1
        self.steps += 1
        bound = max((self.job_free + self.work).max(), (self.machine_free + self.load).max())
        cost, self.bound = bound - self.bound, bound
        return self._observation(), -float(cost), self.steps == SIZE * SIZE, False, {}

    def _observation(self):
        jobs, waiting = np.arange(SIZE), self.done < SIZE
        machine, following = self.machines[jobs, self.done], self.machines[jobs, self.done + 1]
        self.starts = np.maximum(self.job_free, self.machine_free[machine])
        self.soonest = self.starts[waiting].min(initial=self.starts.max())
        columns = [self.times[jobs, self.done], self.work, SIZE - self.done]
        columns += [
            self.load[machine],
            self.load[following],
            waiting * (self.starts - self.soonest),
        ]
        return np.float32(columns).T


def most_work_remaining(observation, mask):
    return int(np.where(mask, observation[:, 1], -1).argmax())
