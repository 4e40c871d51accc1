"""From images to laws: random films, real ones, and the correlation beside other programs."""
