"""What a budget buys and how long the flash lasts, before anything is flashed."""
