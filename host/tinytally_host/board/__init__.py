"""What the host knows of boards: their toolchain, their flash, and the self-test."""
