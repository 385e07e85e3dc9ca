"""Training in a process of its own, since torch and Qt do not share one safely."""
