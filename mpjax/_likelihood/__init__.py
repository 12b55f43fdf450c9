"""A model traced at the shapes of its data, as compiled code sees it."""
