"""OpenSpiel's C++ MCTSBot on a Python game, with demand as chance nodes."""

import pyspiel

_GAME_TYPE = pyspiel.GameType(
    short_name="inventory",
    long_name="Inventory",
    dynamics=pyspiel.GameType.Dynamics.SEQUENTIAL,
    chance_mode=pyspiel.GameType.ChanceMode.EXPLICIT_STOCHASTIC,
    information=pyspiel.GameType.Information.PERFECT_INFORMATION,
    utility=pyspiel.GameType.Utility.GENERAL_SUM,
    reward_model=pyspiel.GameType.RewardModel.TERMINAL,
    max_num_players=1,
    min_num_players=1,
    provides_information_state_string=False,
    provides_information_state_tensor=False,
    provides_observation_string=False,
    provides_observation_tensor=False,
)
_CHANCE, _TERMINAL = int(pyspiel.PlayerId.CHANCE), int(pyspiel.PlayerId.TERMINAL)


def make_game(problem):
    # The problem is in a closure, since OpenSpiel deep-copies a state's attributes on every path.
    chances = [(index, 1 / len(problem.demands)) for index in range(len(problem.demands))]
    orders = [list(problem.orders(stock)) for stock in range(problem.capacity + 1)]

    class State(pyspiel.State):
        stock, period, order, total, player = problem.start, 0, 0, 0.0, 0

        def current_player(self):
            return self.player

        def is_terminal(self):
            return self.player == _TERMINAL

        def returns(self):
            return [self.total]

        def chance_outcomes(self):
            return chances

        def _legal_actions(self, player):
            return orders[self.stock]

        def _apply_action(self, action):
            if self.player != _CHANCE:
                self.order, self.player = action, _CHANCE
                return
            self.stock, reward = problem.transition(self.stock, self.order, problem.demands[action])
            self.total += reward
            self.period += 1
            self.player = _TERMINAL if self.period == problem.horizon else 0

    class Game(pyspiel.Game):
        def new_initial_state(self):
            return State(self)

    info = pyspiel.GameInfo(
        num_distinct_actions=problem.max_order + 1,
        max_chance_outcomes=len(chances),
        num_players=1,
        min_utility=-1000.0,
        max_utility=1000.0,
        max_game_length=problem.horizon,
    )
    return Game(_GAME_TYPE, info, {})


def prepare(problem, paths, seed, constant):
    game = make_game(problem)
    bot = pyspiel.MCTSBot(
        game,
        pyspiel.RandomRolloutEvaluator(n_rollouts=1, seed=2 * seed),
        uct_c=constant,
        max_simulations=paths,
        max_memory_mb=4000,
        solve=False,
        seed=2 * seed + 1,
        verbose=False,
    )
    # Not bot.step, which crashes the interpreter on a Python game in OpenSpiel 2.0.2.
    return lambda: (bot.mcts_search(game.new_initial_state()).best_child().action, None)
