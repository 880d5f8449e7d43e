"""Naming functionals, and saying what they assume about f."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from sheets import scaled_case

from ccbm_fd import CCBM, InputError, KohnVogelius, LeastSquares, Perimeter
from ccbm_fd.data.scaling import Scaling
from ccbm_fd.functionals.coverage import edge_assumptions
from ccbm_fd.functionals.lookup import resolve_functional
from ccbm_fd.geometry.sheet import Sheet


def test_built_in_names():
    assert resolve_functional(None, 3) == resolve_functional("ccbm", 3) == CCBM(3)
    assert isinstance(resolve_functional("least-squares", 3), LeastSquares)
    assert isinstance(resolve_functional("kohn-vogelius", 3), KohnVogelius)


def test_module_and_object_are_found_in_the_working_folder(tmp_path, monkeypatch):
    source = "from ccbm_fd import CCBM, Perimeter\nsmooth = CCBM(2) + 0.5 * Perimeter()\n"
    (tmp_path / "my_costs.py").write_text(source)
    monkeypatch.chdir(tmp_path)
    search_path = list(sys.path)
    assert str(resolve_functional("my_costs:smooth", 3)) == "CCBM(beta=2) + 0.5 * Perimeter()"
    assert isinstance(resolve_functional("my_costs:Perimeter", 3), Perimeter)
    assert sys.path == search_path


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("least_squares", "did you mean 'least-squares'"),
        ("no_such_module:cost", "No module named 'no_such_module'"),
        ("math:cost", "has no attribute 'cost'"),
        ("math:pi", "is a float, not a Functional"),
        ("costs/mine.py:cost", "cannot load"),
        ("ccbm_fd:Functional", "abstract"),
        (3, "must be a Functional or a name"),
    ],
)
def test_bad_names(name, message):
    with pytest.raises(InputError, match=message):
        resolve_functional(name, 200)


def test_bad_numbers():
    with pytest.raises(InputError, match="beta must be"):
        CCBM(0)
    with pytest.raises(InputError, match="must be finite"):
        float("nan") * CCBM()


def test_lookup_does_not_load_firedrake():
    script = "import sys, ccbm_fd.functionals.lookup; sys.exit('firedrake' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0


def test_a_sum_has_the_unit_of_its_first_term():
    scaling = Scaling(np.zeros(2), length=3.0, potential=2.0)
    assert CCBM().unit(scaling) == 36
    assert (LeastSquares() + Perimeter()).unit(scaling) == 12


def test_sparse_partial_and_missing_probes_are_reported():
    case = scaled_case("centred-disc-exact")
    assert edge_assumptions(case) == ()
    (sparse,) = edge_assumptions(scaled_case("32-probes-noise1"))
    assert "linear between the 32 probes; the widest gap is 3% of the edge" in sparse
    (full,) = case.measurements
    half = replace(full, arc=full.arc[:201], potentials=full.potentials[:201])
    assert "gap is 50% of the edge" in edge_assumptions(replace(case, measurements=(half,)))[0]
    holed = Sheet.from_polygon(case.sheet.loops[0], (case.sheet.loops[0] / 4,))
    assert "equal the mean reading" in edge_assumptions(replace(case, sheet=holed))[0]
