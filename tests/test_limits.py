"""What is too large is refused before it starts, also under a shell's cap on the memory."""

import subprocess
import sys

import numpy as np
import pytest

import sepmix as sm

CAPPED = """
import resource, numpy as np
resource.setrlimit(resource.RLIMIT_AS, (3 * 2**30, 3 * 2**30))
import sepmix as sm
model, wave = sm.Model([sm.Species("a")]), [lambda x, y: x * y]
for call in [
    lambda: sm.solve(model, wave, [1], size=9000, closure="accurate"),
    lambda: sm.solve(model, wave, np.linspace(0, 1, 10**6), size=30, closure="accurate"),
    lambda: sm.simulate(model, wave, np.linspace(0, 1, 10**6), size=30, realisations=2, seed=1),
    lambda: sm.simulate(model, wave, [1e-3], size=20, realisations=2 * 10**7, seed=1),
    lambda: sm.steady_state(model, wave, size=20000),
]:
    try:
        call()
    except ValueError as error:
        print(error)
print(sm.solve(model, wave, [0.1], size=20, closure="accurate"))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces this limit")
def test_a_cap_on_the_address_space_is_seen():
    *refusals, result = subprocess.check_output(
        [sys.executable, "-c", CAPPED], text=True
    ).splitlines()
    assert len(refusals) == 5 and all("GiB" in line and "lower" in line for line in refusals)
    assert result.startswith("Solution")


def test_many_species_are_sent_to_a_cheaper_closure():
    rates = np.linspace(1, 2, 60)
    with pytest.raises(ValueError, match="60 species.*low-regularised"):
        sm.mobility([0.01] * 60, rates, "accurate")
    model = sm.Model([sm.Species(f"s{k}", rate) for k, rate in enumerate(rates[:30])])
    with pytest.raises(ValueError, match="30 species.*low-regularised"):
        sm.solve(model, [0.01] * 30, [1], size=10, closure="accurate")
    assert sm.mobility([0.01] * 60, rates, "low-regularised").shape == (60, 60)


def test_a_large_lattice_needs_a_width_for_its_covariance():
    model = sm.Model([sm.Species("a"), sm.Species("b", 0.2)])
    problem = model, [lambda x, y: 0.5 * (x <= 0.5), 0.2], [0.01]
    with pytest.raises(ValueError, match="1,000 bins.*give a width such as 0.05"):
        sm.covariance(*problem, size=1000, closure="accurate")
    found = sm.covariance(*problem, size=1000, closure="accurate", width=0.05)
    assert found.shape == (1, 2, 20, 2, 20)
