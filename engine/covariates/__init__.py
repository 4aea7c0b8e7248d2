"""What a model may know at one instant, and the covariates that are made of it."""
