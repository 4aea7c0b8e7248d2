"""The models: how each is fitted, stored and evaluated."""
