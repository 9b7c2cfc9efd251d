"""From a block of paths to values: in closed form, by nested simulation, or by regression."""
