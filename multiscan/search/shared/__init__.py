"""Events that several series share. ``engine/shared.py`` lists the steps of a round."""
