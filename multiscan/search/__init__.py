"""The searches for events: in one series, across series and across space."""
