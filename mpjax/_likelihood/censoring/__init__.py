"""How a response is seen: exactly, or only as lying in an interval."""
