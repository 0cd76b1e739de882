"""The planner as Gymnasium and Stable-Baselines3 see it."""
