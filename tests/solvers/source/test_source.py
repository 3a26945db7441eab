import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from obspy.imaging.beachball import aux_plane

from solvers.source.faults import FaultPlane, nodal_planes
from solvers.source.tensor import ELEMENTARY_NED, MomentTensor, matrices
from solvers.source.time_functions import SourceTimeFunction
from tests.support.shared_data import angle_deg

faults = st.builds(FaultPlane, st.floats(0, 360), st.floats(0, 90), st.floats(-180, 180))
elements = st.lists(st.floats(-1, 1).map(lambda x: round(x, 6)), min_size=6, max_size=6)


def test_a_thrust_that_strikes_north_has_the_known_elements():
    assert FaultPlane(0, 45, 90).tensor(2).use_nm == pytest.approx((2, 0, -2, 0, 0, 0), abs=1e-12)


def test_a_left_lateral_fault_that_strikes_north_has_tension_to_the_north_east():
    axes = FaultPlane(0, 90, 0).tensor().principal_axes()
    assert (axes.t.azimuth_deg % 180, axes.p.azimuth_deg % 180) == pytest.approx((45, 135))


def test_the_auxiliary_plane_is_the_one_obspy_finds():
    steep = nodal_planes(FaultPlane(205, 30, -70).tensor())[1]
    expected = aux_plane(205, 30, -70)
    assert (steep.strike_deg, steep.dip_deg, steep.rake_deg) == pytest.approx(expected)


@given(faults)
def test_both_nodal_planes_give_the_tensor_back(fault):
    for plane in nodal_planes(fault.tensor()):
        assert plane.tensor().ned == pytest.approx(fault.tensor().ned, abs=1e-6)


@given(faults, faults, faults)
def test_the_kagan_angle_is_a_distance(first, second, third):
    a, b, c = first.tensor(), second.tensor(), third.tensor()
    assert angle_deg(a, a) < 1e-4
    assert angle_deg(a, b) == pytest.approx(angle_deg(b, a), abs=1e-4)
    assert angle_deg(a, c) <= min(angle_deg(a, b) + angle_deg(b, c), 120) + 1e-4


@given(elements)
def test_axes_convert_both_ways_and_shares_add_up(ned):
    assume(any(ned))
    tensor = MomentTensor.from_ned(ned)
    shares = tensor.decomposition()
    assert MomentTensor.from_use(tensor.use_nm) == tensor
    assert abs(shares.iso) + abs(shares.clvd) + shares.double_couple == pytest.approx(1)
    assert shares.iso * sum(ned[:3]) >= -1e-12


def test_the_elementary_tensors_are_orthogonal_and_of_unit_moment():
    flat = matrices(ELEMENTARY_NED.T).reshape(6, 9)
    assert flat @ flat.T / 2 == pytest.approx(np.eye(6))


@pytest.mark.parametrize(
    ("function", "times_s", "rates"),
    [
        (SourceTimeFunction("triangle", 2), [0.5, 1, 3], [0.5, 1, 0]),
        (SourceTimeFunction("trapezoid", 4), [0.5, 2, 5], [1 / 6, 1 / 3, 0]),
        (SourceTimeFunction("empirical", 3, samples=(0, 3, 1, 0)), [1, 2, 4], [0.75, 0.25, 0]),
    ],
)
def test_source_functions_have_their_shape_and_unit_area(function, times_s, rates):
    rate = np.fft.irfft(function.spectrum(np.fft.rfftfreq(8192, 0.002))) / 0.002
    assert np.interp(times_s, np.arange(8192) * 0.002, rate) == pytest.approx(rates, abs=1e-3)
