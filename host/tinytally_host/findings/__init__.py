"""What in a fleet needs a look. Each such thing is a `Finding`, with one plain sentence.

checking.py makes them all from a census: attention.py finds boards that are silent, restarting or
losing data, odd.py and changes.py the statistical findings, and rules.py the user's own.
cases.py follows findings over time, and says when to tell their owner.
"""
