"""Discs of cells whose mean is shifted over an interval. ``engine/regions.py`` runs the steps."""
