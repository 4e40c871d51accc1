"""A strip's test as a laboratory hands it over: tables of DIC, a log and an experiment.toml."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

import heteroeuclid_fem as he
from benchmarks.films.scores import score
from benchmarks.mishaps.strips import Strip

# Each mishap, with the code of the finding that names it, if any does.
CAUSES = {
    "lag": "lag",
    "counter": None,
    "first-deformed": None,
    "frame-rate": "frame-rate",
    "grip-slip": "grip-slip",
    "offset": "force-offset",
    "preload": "preload",
    "tared-preload": "preload",
    "zeroed-preload": "preload",
    "slack": "slack",
    "cycles": "loading",
    "set-point": None,
    "unit": None,
    "zeros": None,
    "unconverged": None,
    "deformed-grid": None,
}
_EXCLUSIVE = (
    {"preload", "tared-preload", "zeroed-preload", "slack"},
    {"preload", "tared-preload", "zeroed-preload", "offset"},
    {"counter", "first-deformed", "grip-slip"},
    {"grip-slip", "lag"},
    {"grip-slip", "frame-rate"},
    {"grip-slip", "cycles"},
    {"zeros", "unconverged", "deformed-grid"},
)
_SPELLINGS = {
    "Load_kN_": 1e3,
    "Load..lbf.": 4.4482216152605,
    "ForcemN": 1e-3,
    "Kraft (kN) ch2": 1e3,
    "load_g": 9.80665e-3,
    "Force（kgf）": 9.80665,
}
_NEED_A_LOG = {"lag", "counter", "first-deformed", "frame-rate", "grip-slip", "tared-preload", "cycles"}
_NEED_A_LOG |= {"set-point", "unit"}
_SOFTENED = 0.8
"""The share of its force that a specimen keeps after its first loading."""


def random_mishaps(rng: np.random.Generator) -> set[str]:
    while True:
        drawn = set(rng.choice(list(CAUSES), rng.integers(1, 4), replace=False).tolist())
        if all(len(drawn & group) < 2 for group in _EXCLUSIVE):
            return drawn


@dataclass(frozen=True)
class Laboratory:
    """How a test is run, and how large each mishap would be."""

    frames: int
    rate: float
    strain: float
    across: int
    """Points."""
    noise: float
    force_noise: float
    """As a share of the largest force."""
    along_x: bool
    has_travel: bool
    typed: bool
    """The forces are typed in, unless a mishap needs a log."""
    spelling: str
    size: float
    """From 0 to 1."""
    sign: float
    seed: int

    @staticmethod
    def random(rng: np.random.Generator) -> "Laboratory":
        return Laboratory(
            int(rng.integers(6, 25)),
            float(rng.choice([0.5, 1, 2, 5])),
            rng.uniform(0.3, 0.65),
            int(rng.integers(11, 22)),
            rng.uniform(0.001, 0.004),
            float(rng.choice([0, 2e-4, 1e-3])),
            *(bool(chance) for chance in rng.random(3) < [0.5, 0.5, 0.3]),
            str(rng.choice(list(_SPELLINGS))),
            rng.random(),
            float(rng.choice([-1, 1])),
            int(rng.integers(2**31)),
        )

    def run(self, strip: Strip, mishaps: Collection[str], folder: Path) -> list[float]:
        """Write the test, and give the shear moduli that should be found."""
        rng, (motion, force) = np.random.default_rng(self.seed), strip.solved()
        ramp, cycles = self.frames / self.rate, 1 + 2 * ("cycles" in mishaps)
        lag = self.sign * ramp * (0.02 + 0.2 * self.size**2) * ("lag" in mishaps)
        start = 1 + (0.01 + 0.04 * self.size) * any("preload" in name for name in mishaps)
        slack = (0.01 + 0.04 * self.size) * ("slack" in mishaps)

        def strain_at(time: np.ndarray) -> np.ndarray:
            """Of the grips. A camera that is late still sees the specimen at rest first."""
            phase = ((time - max(lag, 0)) / ramp).clip(0)
            turns = np.minimum(phase // 1, cycles - 1)
            return self.strain * np.where(turns % 2, 1 - (phase - turns), phase - turns)

        def stretch_at(time: np.ndarray) -> np.ndarray:
            return np.maximum(start * (1 + strain_at(time)) / (1 + slack), 1)

        def force_at(time: np.ndarray) -> np.ndarray:
            return force(stretch_at(time)) * np.where(
                (cycles > 1) & (time - max(lag, 0) > ramp), _SOFTENED, 1
            )

        counts = np.arange("first-deformed" in mishaps, cycles * self.frames + 1)
        times = counts / self.rate + lag
        first = 20 * ("counter" in mishaps) - ("first-deformed" in mishaps)
        for count, stretch, strain in zip(counts, stretch_at(times), strain_at(times), strict=True):
            bowed = 1 / (1 + slack), min((1 + strain) / (1 + slack), 1)
            table = self._table(strip, motion, start, stretch, bowed, mishaps, rng)
            header = "x [mm],y [mm],u [mm],v [mm]" + ",converged" * ("unconverged" in mishaps)
            np.savetxt(folder / f"img_{count + first:03}.csv", table, "%.6f", ",", header=header, comments="")

        peak = float(force(np.array(1 + self.strain)))
        zero = self.sign * peak * (0.02 + 0.08 * self.size) * ("offset" in mishaps)
        zero -= float(force(np.array(start))) * ("zeroed-preload" in mishaps)

        def read(time: np.ndarray) -> np.ndarray:
            return force_at(time) + zero + rng.normal(0, self.force_noise * peak, len(time))

        if self.typed and not _NEED_A_LOG & set(mishaps):
            source = str([float(f"{value:.5g}") for value in read(times)])
        else:
            clock = np.linspace(0, (cycles + 0.1) * ramp + max(lag, 0), 200 * cycles)
            gauge = strip.length * start / (1 + slack)
            source = self._log(folder, clock, gauge * strain_at(clock), read(clock), gauge, mishaps)
        (folder / "experiment.toml").write_text(
            f'thickness = {strip.thickness}\nframes = "img_*.csv"\n\n[[load]]\naxis = '
            f'"{"yx"[self.along_x]}"\n'
            f"width = {strip.width}\nforce = {source}\n"
            "\n[accuracy]\nforce = 0\nthickness = 0\nscale = 0\nwidth = 0\n"
        )
        return [modulus * (_SOFTENED if cycles > 1 else 1) for modulus in strip.moduli]

    def score(self, result: he.Result, strip: Strip, moduli: list[float]) -> dict[str, Any]:
        """`moduli` are those that `run` gave."""
        laws = [
            {name: value * moduli[0] / strip.moduli[0] for name, value in law.items()} for law in strip.laws
        ]
        return score(result, laws, lambda at: strip.material_at(at[:, ::-1] if self.along_x else at))

    def _table(
        self,
        strip: Strip,
        motion: Callable[[np.ndarray, float], np.ndarray],
        start: float,
        stretch: float,
        bowed: tuple[float, float],
        mishaps: Collection[str],
        rng: np.random.Generator,
    ) -> np.ndarray:
        """`start` is the reference image's stretch, and `bowed` the shortening by slack, then and now."""
        size, across = np.array([strip.width, strip.length]), self.across + 6 * bool(strip.inclusion)
        counts = np.array([across, round((across - 1) * strip.length / strip.width) + 1])
        step = size / (counts - 1)

        def placed(points: np.ndarray) -> np.ndarray:
            return points + motion(points.clip(0, size), stretch)

        points = np.indices(counts).reshape(2, -1).T * step
        if "deformed-grid" in mishaps:
            grid = (np.indices(counts * [1, 2]).reshape(2, -1).T + 0.3) * step
            points = grid.copy()
            for _ in range(30):
                points += 0.4 * (grid - placed(points))
            points = points[((points >= 0) & (points <= size)).all(axis=1)]
        before = (points + motion(points, start)) * [1, bowed[0]]
        after = placed(points) * [1, bowed[1]]
        moves = after - before + rng.normal(0, self.noise, points.shape)
        table = np.column_stack([after if "deformed-grid" in mishaps else before, moves])
        if "zeros" in mishaps:
            frame = (np.indices(counts + 6).reshape(2, -1).T - 3) * step
            frame = frame[((frame < -1e-9) | (frame > size + 1e-9)).any(axis=1)]
            table = np.vstack([table, np.column_stack([frame + (before - points).mean(axis=0), 0 * frame])])
        if "unconverged" in mishaps:
            lost = np.linalg.norm(points - [0.7, 0.2] * size, axis=1) < 2.2 * step[0]
            table[lost, 2:] *= 0.8
            table = np.column_stack([table, ~lost])
        return table[:, [1, 0, 3, 2, 4][: table.shape[1]]] if self.along_x else table

    def _log(
        self,
        folder: Path,
        clock: np.ndarray,
        travel: np.ndarray,
        force: np.ndarray,
        gauge: float,
        mishaps: Collection[str],
    ) -> str:
        """Write it, and give the force table."""
        columns, keys = {"Time (s)": clock}, ['log = "machine.txt"']
        # Only the travel can tell a wrong frame rate from another law.
        if self.has_travel or {"grip-slip", "frame-rate"} & set(mishaps):
            columns["Extension (mm)"] = travel * (1 + (0.1 + 0.2 * self.size) * ("grip-slip" in mishaps))
        if "set-point" in mishaps:
            columns["Force Command (N)"] = np.linspace(0, 1.2 * force.max(), len(clock))
        name = (
            self.spelling if "unit" in mishaps else "Load cell (N)" if "set-point" in mishaps else "Force (N)"
        )
        columns[name] = force / _SPELLINGS.get(name, 1)
        values = np.column_stack(list(columns.values()))
        np.savetxt(
            folder / "machine.txt",
            values,
            "%.8g",
            "\t",
            header="\t".join(columns),
            comments="",
            encoding="utf-8",
        )
        if "grip-slip" in mishaps:
            keys += ['pair = "travel"', f"gauge_length = {gauge}"]
        else:
            wrong = (1.15 + 0.85 * self.size**2) ** (self.sign * ("frame-rate" in mishaps))
            keys.append(f"frame_rate = {self.rate * wrong:.4g}")
        keys += ["tare = false"] * bool({"offset", "preload"} & set(mishaps))
        return "{ " + ", ".join(keys) + " }"
