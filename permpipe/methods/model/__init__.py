"""What the methods that take a linear model of the sample sheet share."""
