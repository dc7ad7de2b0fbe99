"""A simulated board: real MicroPython, with simulated flash, time and peripherals."""
