"""The device package, as the host sees it. No other module touches that package's private names."""
