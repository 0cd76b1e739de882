"""The paper's inventory problems in plain Python: the one simulator that every planner calls."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Inventory:
    name: str
    env_id: str
    """The same problem, compiled."""
    best_order: int
    horizon: int
    start: int
    capacity: int
    max_order: int
    demands: tuple[int, ...]
    """Equally likely."""
    price: float = 0.0
    order_cost: float = 0.0
    fixed_order_cost: float = 0.0
    holding_cost: float = 0.0
    lost_sale_cost: float = 0.0

    def orders(self, stock):
        return range(min(self.max_order, self.capacity - stock) + 1)

    def draw_demand(self, rng):
        return self.demands[int(rng.random() * len(self.demands))]

    def transition(self, stock, order, demand):
        """The next stock and the reward."""
        order = min(order, self.capacity - stock)
        sold = min(stock + order, demand)
        left = stock + order - sold
        ordering = self.fixed_order_cost + self.order_cost * order if order else 0.0
        shortage = self.lost_sale_cost * (demand - sold)
        return left, self.price * sold - ordering - self.holding_cost * left - shortage


PROBLEMS = (
    Inventory(
        "Inventory-1",
        "InventoryMDP-v0",
        best_order=4,
        horizon=3,
        start=5,
        capacity=20,
        max_order=20,
        demands=tuple(range(10)),
        holding_cost=1.0,
        lost_sale_cost=10.0,
    ),
    Inventory(
        "Inventory-2",
        "InventoryMDP2-v0",
        best_order=6,
        horizon=5,
        start=3,
        capacity=30,
        max_order=10,
        demands=(3, 6, 9),
        price=10.0,
        order_cost=8.0,
        fixed_order_cost=1.0,
        holding_cost=0.2,
    ),
)
