"""An importable environment whose parameters live outside its instances."""

from tests.adapter.toys import Toy

PRICE = 2.0
COSTS = {"fee": 0.0}


class Tariff(Toy):
    """Action 0 pays 1. Action 1 pays the price, less a fee, a tax and a toll."""

    tax = 0.0

    def begin(self, seed):
        self.toll = lambda amount=0.0: amount

    def pay(self, action):
        return PRICE - COSTS["fee"] - self.tax - self.toll() if action else 1.0
