"""The score of a state (`system`), and steps that lower it (`descent`)."""
