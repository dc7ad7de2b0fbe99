"""The page. Python makes a *view* of one window as JSON, and the scripts only draw it.

choices.py says which filters and groupings are offered, and which periods each stands for.
sketches.py puts one scope's metrics into words, and views.py puts the whole view together.
A live page asks for the view of its address (address.py). A saved page has all its views inside.
"""
