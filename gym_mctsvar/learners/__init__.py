"""The Learner interface, and the portfolio of learners."""
