"""Numbers and answers in words, for the findings and for all that `present` shows."""
