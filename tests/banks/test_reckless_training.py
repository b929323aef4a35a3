import pytest

from benchmarks.reckless_training import BANKS, measure, train


@pytest.mark.parametrize("name", BANKS)
def test_reconstruction_survives_or_is_warned_about(name):
    bank = BANKS[name]()
    train(bank, steps=40, rate=1.0)
    outcome = measure(bank)
    assert outcome.float64 < 1e-8
    assert outcome.float32 < 1e-4 or (outcome.warned and name.startswith("Lifting"))
