"""Stacks, volumes and tables as training data."""

import warnings

import numpy as np
import pytest
import tifffile
from torchsubband_training import Arrays, Images

VOLUMES = np.random.default_rng(0).normal(-500, 300, (2, 5, 8, 10)).astype(np.float32)


def values(data):
    return np.stack([item.read() for item in data.items()])


def test_a_stack_is_a_volume_or_its_pages():
    tifffile.imwrite("a.tif", VOLUMES[0], compression="zlib")
    assert np.array_equal(values(Arrays("a.tif", 3)), VOLUMES[:1])
    assert np.array_equal(values(Arrays(".", 2)), VOLUMES[0])
    assert np.array_equal(values(Images(".")), VOLUMES[0])
    tifffile.imwrite("b.tif", np.full((5, 8, 10), 51, np.uint8), imagej=True, truncate=True)
    assert values(Images("b.tif")) == pytest.approx(np.full((5, 8, 10), 0.2))


def test_a_maps_holes_are_not_trained_on():
    page = np.where(np.eye(8, 10), -9999, VOLUMES[0, 0])
    tifffile.imwrite("a.tif", page, extratags=[(42113, "s", 0, "-9999", True)])
    for data in (Images("a.tif"), Arrays("a.tif", 2)):
        with pytest.raises(ValueError, match="missing samples"):
            values(data)


def test_nifti_has_its_slices_first_and_its_slope_applied():
    nibabel = pytest.importorskip("nibabel")
    image = nibabel.Nifti1Image(VOLUMES.T.astype(np.int16), np.eye(4))
    image.header.set_slope_inter(2, 7)
    nibabel.save(image, "a.nii.gz")
    data = Arrays(".", 3, patch=4)
    assert np.array_equal(values(data), 2 * VOLUMES.astype(np.int16) + 7)
    data.setup()
    assert next(iter(data.train_dataloader())).x.shape == (16, 4, 4, 4)


def test_a_table_of_columns_gives_one_message_that_names_the_axis():
    np.save("table.npy", np.zeros((5000, 3)))
    message = r"table.npy.*axis 1 of \(5000, 3\).*last axis.*transpose"
    with warnings.catch_warnings(action="error"), pytest.raises(ValueError, match=message):
        Arrays("table.npy", 1).setup()
    np.save("rows.npy", np.zeros((3, 5000)))
    with pytest.warns(UserWarning, match=message) as caught:
        Arrays(".", 1).setup()
    assert len(caught) == 1
