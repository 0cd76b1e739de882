"""The paper's study, and its claims beside what is measured."""
