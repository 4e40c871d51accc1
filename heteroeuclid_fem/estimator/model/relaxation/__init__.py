"""Laws that relax: what each frame remembers, and the forces between the frames that are fitted."""
