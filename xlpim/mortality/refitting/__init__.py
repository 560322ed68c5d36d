"""Next year's data, simulated, and the refits that revise the forecast."""
