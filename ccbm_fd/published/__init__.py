"""The method as published: the one-shot step, edge profiles, the descent and the map."""
