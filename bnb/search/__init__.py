"""The parts that the driver is made of."""
