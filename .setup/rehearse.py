"""Part of ./run: identify a tiny plate and a tiny sheet, so that the first run finds its code compiled."""

from importlib import resources
from tempfile import TemporaryDirectory

import heteroeuclid_fem as he
from heteroeuclid_fem.simulation.camera import write_frames

package = resources.files("heteroeuclid_fem")
plate, sheet = (
    he.simulate(he.read_case(package / name, cells=400, steps=2)).experiment
    for name in ("demo.toml", "demo_images.toml")
)
he.identify(he.add_noise(plate, 0.005)).plot()  # Matplotlib lists the fonts at its first figure.
with TemporaryDirectory() as folder:
    he.identify(write_frames(sheet, folder, grid=16, noise=0.002))
