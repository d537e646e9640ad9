"""Learn the simulator's own noise, from replicates or from residuals."""
