"""The learner that fits values to stored steps, and distils a policy from them."""
