"""The weekly job of a store: every product's order, and a backtest of them."""
