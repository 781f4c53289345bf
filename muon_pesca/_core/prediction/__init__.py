"""What a fitted model says about data: scores of new samples, and variance explained."""
