"""Learning a policy from scenarios: the learners, and the races between them."""
