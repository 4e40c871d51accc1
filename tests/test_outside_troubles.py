"""Small tests as laboratories make and save them, each with the outcome that every release must give."""

import pytest

import heteroeuclid_fem as he

RIGHT = {
    "troubles/batch-log-of-one": [0.45],
    "troubles/stress-log": [0.45],
    "troubles/clipped": [0.45],
    "troubles/openpiv": [0.45],
    "troubles/dice-match": [0.5],
    "troubles/incremental": [0.45],
    "troubles/incremental-growing": [1.1],
    "troubles/reference-renewed": [0.45],
    "troubles/drawing-with-border": [0.5],
    "troubles/no-width": [0.5],
    "practice/zeros-in-matrices": [0.5],
}


@pytest.mark.parametrize("name", RIGHT)
def test_the_moduli_are_right(outside_data, name):
    result = he.identify(outside_data / name)
    for material, true in zip(result.materials, RIGHT[name], strict=True):
        modulus = material.shear_modulus
        if result.experiment.rim:
            assert modulus.low < true < modulus.high
        else:
            assert modulus.mean == pytest.approx(true, rel=0.02)
