"""The ways to run a plan, and the choice among them."""
