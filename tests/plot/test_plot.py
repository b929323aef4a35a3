"""The figures show the right numbers, in the right places."""

import numpy as np
import pytest
import pywt
import torch
from matplotlib.figure import Figure

import torchsubband as tsb


def images(figure):
    return [np.asarray(image.get_array()) for image in figure.axes[0].images]


def test_a_response_is_the_magnitude_in_decibels():
    line = tsb.plot.responses("haar").axes[0].lines[0]
    frequency, decibels = (values[:-1] for values in line.get_data())
    np.testing.assert_allclose(10 ** (decibels / 20), np.cos(np.pi * frequency / 2), atol=1e-9)


def test_a_plane_has_axis_0_down_and_dc_in_the_middle():
    low, high = images(tsb.plot.responses(tsb.SeparableBank("haar", None)))
    omega = (np.arange(len(low)) + 0.5) * 2 * np.pi / len(low) - np.pi
    np.testing.assert_allclose(low, np.cos(omega / 2)[:, None] + 0 * omega, atol=1e-9)
    np.testing.assert_allclose(low**2 + high**2, 1, atol=1e-9)


@pytest.mark.parametrize("draw", [tsb.plot.responses, tsb.plot.taps])
def test_the_labels_of_a_volume_bank_do_not_overlap(draw):
    figure = Figure((4, 3.5))
    ax = figure.add_subplot()
    draw("bernstein-bcc", ax=ax).draw_without_rendering()
    labels = [*ax.texts, *ax.get_yticklabels()]
    assert sum(label.get_text().startswith("band") for label in labels) == 4
    boxes = [label.get_window_extent() for label in labels]
    assert not any(box.count_overlaps(boxes[:i]) for i, box in enumerate(boxes))


def test_many_bands_share_one_map():
    (shown,) = images(tsb.plot.responses(tsb.OrthogonalBank((5, 5), 0)))
    hues = (shown / shown.sum(-1, keepdims=True)).round(4).reshape(-1, 3)
    assert len(np.unique(hues, axis=0)) == 25


def test_every_slice_of_the_taps_is_shown():
    bank = tsb.SeparableBank("db4", None, None)
    expected = bank.analysis_filters().taps.flatten(1).numpy()
    shown = np.reshape(images(tsb.plot.taps(bank)), (2, 8))
    np.testing.assert_allclose(shown, expected / abs(expected).max())


def test_slices_cut_the_first_axis():
    planes = images(tsb.plot.responses(tsb.SeparableBank("haar", None, None)))
    expected = [1, 0.5**0.5, 0, 0, 0.5**0.5, 1]
    np.testing.assert_allclose([plane.mean() for plane in planes], expected, atol=1e-6)


@pytest.mark.parametrize("side", ["analysis", "synthesis"])
def test_taps_come_from_the_chosen_side(side):
    bank = tsb.load("bior2.2", ndim=2)
    expected = getattr(bank, f"{side}_filters")().taps[1].numpy()
    shown = images(tsb.plot.taps(bank, side=side))[1]
    np.testing.assert_allclose(shown, expected / abs(expected).max())


def test_the_scaling_function_is_that_of_pywavelets():
    shown = tsb.plot.wavelets("db2", iterations=6).axes[0].lines[1].get_ydata()
    expected = np.trim_zeros(pywt.Wavelet("db2").wavefun(6)[0])
    np.testing.assert_allclose(2 * shown, expected / expected.max(), atol=1e-9)


def test_a_slanted_iterate_is_drawn_upright():
    bank = tsb.OrthogonalBank("quincunx", 0)
    odd, even = (images(tsb.plot.wavelets(bank, iterations=n))[0] for n in (11, 12))
    assert abs(odd - even).mean() < 0.05 * abs(even).mean() + 0.01


def test_the_large_points_are_the_lattice():
    points = tsb.plot.lattice("hexagonal").axes[0].collections[0]
    large = points.get_sizes() == points.get_sizes().max()
    steps = np.asarray(points.get_offsets())[:, ::-1] @ np.linalg.inv([[2, 1], [0, -2]]).T
    np.testing.assert_array_equal(large, (steps == steps.round()).all(1))
    assert len(np.unique(points.get_facecolors(), axis=0)) == 4


@pytest.mark.parametrize("lattice", [(2, 2), "quincunx", "hexagonal", (3, 2)])
def test_a_pyramid_tiles_the_picture(lattice):
    pyramid, x = tsb.Pyramid(tsb.OrthogonalBank(lattice), 2), torch.rand(3, 36, 48)
    figure = tsb.plot.subbands(pyramid, x)
    covered = np.zeros((36, 48))
    for image in figure.axes[0].images:
        left, right, bottom, top = (
            np.multiply(image.get_extent(), [48, 48, 36, 36]).round().astype(int)
        )
        assert image.get_array().shape == (bottom - top, right - left)
        covered[top:bottom, left:right] += 1
    assert (covered == 1).all()
    np.testing.assert_allclose(images(figure)[0], pyramid(x.mean(0)).low.detach(), atol=1e-5)


@pytest.mark.parametrize(
    ("build", "shape", "count"),
    [
        (lambda: tsb.load("db2", ndim=2), (16, 16), 4),
        (lambda: tsb.Pyramid("db2", 2, dim=(0, 1), mode="symmetric"), (15, 17, 3), 7),
        (lambda: tsb.Pyramid("haar", 1, ndim=3), (8, 8, 8), 8),
        (lambda: tsb.Undecimated("db2", 2, ndim=2), (16, 16), 7),
        (lambda: tsb.PacketTree("db2", 2, ndim=2), (16, 16), 16),
        (lambda: tsb.FourierPyramid("db2", 2, ndim=2), (16, 16), 7),
    ],
)
def test_any_transform_has_a_mosaic(build, shape, count):
    assert len(images(tsb.plot.subbands(build(), torch.rand(shape)))) == count


def test_each_level_of_a_frame_has_a_row():
    figure = tsb.plot.subbands(tsb.SteerablePyramid(2, 3), torch.rand(16, 16))
    corners = [image.get_extent()[::3] for image in figure.axes[0].images]
    levels = [(j, i) for i in (1, 2) for j in range(3)]
    np.testing.assert_allclose(np.multiply(corners, 3), [(0, 0), *levels, (1, 0)])


def test_a_deep_stopband_is_shown():
    assert tsb.plot.responses("cosine-4x88").axes[0].get_ylim()[0] < -94


def test_the_bands_of_a_signal_are_traces():
    ax = tsb.plot.subbands(tsb.Pyramid("db2", 2, ndim=1), torch.rand(64)).axes[0]
    assert [text.get_text() for text in ax.get_yticklabels()] == ["low", "level 2", "level 1"]


@pytest.mark.parametrize("name", ["taps", "responses", "wavelets", "lattice"])
def test_a_given_ax_is_used(name):
    figure = Figure()
    other, ax = figure.subplots(2)
    assert getattr(tsb.plot, name)("db2", ax=ax) is figure
    assert ax.has_data() and not other.has_data()


@pytest.mark.parametrize("lattice", [5, "quincunx", "fco", [[2, 1], [0, 1]]])
def test_an_overview_shows_itself_in_a_notebook(lattice):
    figure = tsb.plot.overview(tsb.OrthogonalBank(lattice), title="A $ bank")
    assert len(figure.axes) == 4 and figure._repr_png_().startswith(b"\x89PNG")


def test_mistakes_are_named():
    with pytest.raises(ValueError, match="did you mean 'analysis'"):
        tsb.plot.taps("db2", side="analyis")
    with pytest.raises(ValueError, match="did you mean 'quincunx'"):
        tsb.plot.lattice("quincux")
    with pytest.raises(ValueError, match="ndim=2"):
        tsb.plot.subbands("db2", torch.rand(8, 8))
    with pytest.raises(TypeError, match="one Matplotlib Axes"):
        tsb.plot.taps("db2", ax=Figure().subplots(2))


def test_each_function_is_sliced_through_its_own_peak():
    peaks = [abs(image).max() for image in images(tsb.plot.wavelets("mcclellan-fco"))]
    assert min(peaks) > 0.8
