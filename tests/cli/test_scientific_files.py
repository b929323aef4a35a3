"""Float TIFFs, stacks and NIfTI volumes keep their dtype, range and geometry."""

import sys
from pathlib import Path

import numpy as np
import pytest
import tifffile
import torch
from PIL import Image

import torchsubband as tsb
from torchsubband.io.images import read_image

QUICK = "--bank haar --levels 1 --sigma 20"


def noisy(*shape, dtype=np.float32, offset=1000):
    return (offset + 20 * np.random.default_rng(0).standard_normal(shape)).astype(dtype)


def expected(array, ndim):
    x = torch.from_numpy(array.astype(np.float64))
    return tsb.apps.denoise(x, 20.0, ndim, bank="haar", levels=1).numpy()


def assert_denoised(result, array, ndim):
    assert result.dtype == array.dtype.newbyteorder("=") and result.shape == array.shape
    # A coefficient of integers can lie on the threshold, where rounding decides.
    assert np.quantile(abs(result - expected(array, ndim)), 0.9) < 0.51


@pytest.mark.parametrize(
    ("shape", "dtype", "options"),
    [
        ((9, 12), "f4", {}),
        ((9, 12), "u2", {"compression": "zlib"}),
        ((5, 9, 12), "f8", {"compression": "zlib", "tile": (16, 16)}),
        ((5, 9, 12), "i2", {"byteorder": ">", "metadata": None}),
        ((5, 9, 12), "f4", {"truncate": True, "bigtiff": True}),
    ],
)
def test_tiff(shell, shape, dtype, options):
    array = noisy(*shape, dtype=dtype, offset=1000 if dtype == "u2" else -1000)
    tifffile.imwrite("a.tif", array, resolution=(2.5, 4), resolutionunit="CENTIMETER", **options)
    shell(f"denoise a.tif {QUICK}")
    with tifffile.TiffFile("a-denoised.tif") as file:
        assert_denoised(file.asarray(), array, len(shape))
        assert (file.pages[0].resolution, file.pages[0].resolutionunit) == ((2.5, 4), 3)


@pytest.mark.parametrize("kind", ["imagej", "ome"])
def test_a_hyperstack_keeps_its_axes_and_voxel_size(shell, kind):
    array = noisy(2, 5, 2, 9, 12)
    geometry = {"spacing": 0.7, "unit": "um"} if kind == "imagej" else {"PhysicalSizeZ": 0.7}
    tifffile.imwrite("a.tif", array, metadata={"axes": "TZCYX", **geometry}, **{kind: True})
    for option, ndim in (("", 3), ("--ndim 2", 2)):
        shell(f"denoise a.tif b.tif -f {QUICK} {option}")
        with tifffile.TiffFile("a.tif") as before, tifffile.TiffFile("b.tif") as after:
            assert (after.series[0].axes, after.series[0].kind) == ("TZCYX", kind)
            assert after.pages[0].description == before.pages[0].description
            assert_denoised(after.asarray().swapaxes(1, 2), array.swapaxes(1, 2), ndim)


def test_a_map_with_overviews_keeps_its_place(shell):
    array, scale = noisy(16, 20), (33550, "d", 3, (30.0, 30.0, 0.0), True)
    with tifffile.TiffWriter("a.tif") as file:
        file.write(array, extratags=[scale, (42113, "s", 0, "-9999", True)], metadata=None)
        for step in (2, 4):
            file.write(array[::step, ::step], subfiletype=1, metadata=None)
    shell(f"denoise a.tif b.tif {QUICK}")
    with tifffile.TiffFile("b.tif") as file:
        assert_denoised(file.asarray(), array, 2)
        assert file.pages[0].tags[33550].value == (30, 30, 0)


@pytest.mark.parametrize(
    ("mark", "value"),
    [("-9999", -9999), ("nan", np.nan), ("-3.40282e+38", np.finfo("f4").min), ("0.1", 0.1)],
)
def test_a_maps_holes_neither_spread_nor_close(shell, mark, value):
    array, holes = noisy(16, 20), np.arange(320).reshape(16, 20) % 20 < 5
    array[holes] = value
    tifffile.imwrite("a.tif", array, extratags=[(42113, "s", 0, mark, True)])
    shell(f"denoise a.tif b.tif {QUICK}")
    result = tifffile.imread("b.tif")
    np.testing.assert_array_equal(result[holes], array[holes])
    assert abs(result[~holes] - 1000).max() < 50 and result[~holes].std() < 12
    assert "missing samples" in shell("velocity a.tif --vx 0", status=1).err


def test_a_map_gets_no_new_holes(shell):
    array = np.ones((16, 20), np.uint8)
    array[::7, ::5] = 255
    tifffile.imwrite("a.tif", array, extratags=[(42113, "s", 0, "0", True)])
    shell("denoise a.tif b.tif --bank db4 --levels 1 --sigma 40")
    assert tifffile.imread("b.tif").min() == 1


def ome(files):
    """Describe four slices, as Bio-Formats and Micro-Manager do, by the files that hold them."""
    pages = "".join(
        f'<TiffData FirstZ="{z}" IFD="{files[:z].count(name)}" PlaneCount="1">'
        f'<UUID FileName="{name}.ome.tif">urn:uuid:{name}</UUID></TiffData>'
        for z, name in enumerate(files)
    )
    return (
        '<?xml version="1.0"?><OME UUID="urn:uuid:a"><Image><Pixels DimensionOrder="XYZCT" '
        'Type="float" SizeX="12" SizeY="9" SizeZ="4" SizeC="1" SizeT="1" PhysicalSizeZ="2">'
        f'<Channel SamplesPerPixel="1"/>{pages}</Pixels></Image></OME>'
    )


@pytest.mark.parametrize("files", ["aaaa", "aabb"])
def test_an_ome_copy_does_not_point_at_the_original(shell, files):
    array = noisy(files.count("a"), 9, 12)
    for name in set(files):
        options = {"description": ome(files), "metadata": None, "photometric": "minisblack"}
        tifffile.imwrite(f"{name}.ome.tif", array, **options)
    warning = shell(f"denoise a.ome.tif c.ome.tif {QUICK}").err
    with tifffile.TiffFile("c.ome.tif") as file:
        assert_denoised(file.asarray(), array, 3)
        assert "FileName" not in (text := file.pages[0].description)
    assert "set of files" in warning if "b" in files else 'PhysicalSizeZ="2"' in text


def test_fields_of_view_make_no_volume(shell):
    array = noisy(5, 9, 12)
    with tifffile.TiffWriter("a.ome.tif") as file:
        for page in array:
            file.write(page)
    shell(f"denoise a.ome.tif b.tif {QUICK}")
    assert_denoised(tifffile.imread("b.tif", key=range(5)), array, 2)


def test_four_slices_that_are_marked_as_a_picture(shell):
    tifffile.imwrite("a.tif", noisy(4, 9, 12), photometric="rgb", planarconfig="separate")
    assert "minisblack" in shell(f"denoise a.tif {QUICK}").err
    assert "minisblack" in shell("velocity a.tif --vx 0").err


@pytest.mark.parametrize(
    ("shape", "dtype", "options"),
    [
        ((5, 9, 12), "f8", {"compression": "lzw", "predictor": 3}),
        ((5, 9, 12), "i2", {"compression": "zstd", "byteorder": ">"}),
        ((9, 12), "f4", {"compression": "lerc"}),
        ((9, 12), "u2", {"compression": "png"}),
        ((5, 9, 12), "u2", {"compression": "jpeg2000", "compressionargs": {"reversible": True}}),
    ],
)
def test_the_tiff_extra(shell, shape, dtype, options):
    pytest.importorskip("imagecodecs")
    tifffile.imwrite("a.tif", array := noisy(*shape, dtype=dtype), **options)
    shell(f"denoise a.tif b.tif {QUICK}")
    assert_denoised(tifffile.imread("b.tif"), array, len(shape))
    if (len(shape), dtype) == (2, "u2"):
        assert np.array_equal(read_image("a.tif")[0], array)


def test_a_compression_that_pillow_lacks_or_misreads(shell):
    def save(data, **tags):
        tifffile.imwrite("a.tif", np.zeros((1, 4), np.uint8), compression="zlib", predictor=True)
        with tifffile.TiffFile("a.tif", mode="r+b") as file:
            for name, value in (tags | {"StripByteCounts": len(data)}).items():
                file.pages[0].tags[name].overwrite(value)
            file.filehandle.seek(file.pages[0].dataoffsets[0])
            file.filehandle.write(data)

    # PackBits holds these four differences as they are.
    save(bytes([3, 10, 1, 1, 1]), Compression=32773)
    assert read_image("a.tif").flatten().tolist() == [10, 11, 12, 13]
    if "imagecodecs" not in sys.modules:
        save(b"Lerc2", Compression=34887)
        for command in ("denoise", "compress"):
            assert "torchsubband[tiff]" in shell(f"{command} a.tif", status=1).err


@pytest.mark.parametrize("planar", [False, True])
def test_float_colour_with_alpha(shell, planar):
    array = np.concatenate([noisy(1, 9, 12).repeat(3, 0), noisy(1, 9, 12, offset=0)])
    stored = array if planar else array.transpose(1, 2, 0)
    layout = "separate" if planar else "contig"
    tifffile.imwrite("a.tif", stored, photometric="rgb", planarconfig=layout, extrasamples=[2])
    shell(f"denoise a.tif b.tif {QUICK}")
    result = np.moveaxis(tifffile.imread("b.tif"), 0 if planar else 2, 0)
    assert_denoised(result[:3], array[:3], 2)
    assert np.array_equal(result[3], array[3])


@pytest.mark.parametrize("writer", ["pillow-lzw", "appended"])
def test_a_stack_written_page_by_page(shell, writer):
    array = noisy(5, 9, 12)
    if writer == "appended":
        for page in array:
            tifffile.imwrite("a.tif", page, append=True)
    else:
        first, *rest = map(Image.fromarray, array)
        first.save("a.tif", save_all=True, append_images=rest, compression="tiff_lzw")
    shell(f"denoise a.tif b.tif {QUICK}")
    assert_denoised(tifffile.imread("b.tif"), array, 3)


def test_what_would_be_lost_is_refused(shell):
    tifffile.imwrite("a.tif", noisy(5, 9, 12), compression="zlib", metadata=None)
    with tifffile.TiffFile("a.tif") as file:
        Path("cut.tif").write_bytes(Path("a.tif").read_bytes()[: file.pages[3].offset])
    for size in (16, 8):
        tifffile.imwrite("mixed.tif", noisy(size, size), append=True, metadata=None)
    assert "cut short" in shell("denoise cut.tif", status=1).err
    assert "no one stack" in shell("denoise mixed.tif", status=1).err
    assert ".tif" in shell("denoise a.tif b.png", status=1).err
    assert "denoise or velocity" in shell("compress a.tif", status=1).err


@pytest.mark.parametrize(
    ("name", "version", "shape"),
    [("a.nii.gz", 1, (12, 9, 5)), ("a.nii", 2, (12, 9, 5, 2)), ("a.nii", 1, (12, 9, 1))],
)
def test_nifti(shell, name, version, shape):
    nibabel = pytest.importorskip("nibabel")
    stored = noisy(*shape, dtype=np.int16) * 2
    affine = np.array([[0, -0.5, 0, 10], [0.8, 0, 0, -20], [0, 0, 3, 5], [0, 0, 0, 1]])
    image = getattr(nibabel, f"Nifti{version}Image")(stored, affine)
    image.set_qform(np.diag([0.8, 0.5, 3, 1]), code=1, update_affine=False)
    image.header.set_slope_inter(0.5, -1024)
    image.header.extensions.append(nibabel.nifti1.Nifti1Extension("comment", b"a note"))
    nibabel.save(image, name)
    shell(f"denoise {name} {QUICK}")
    output = name.replace("a.", "a-denoised.")
    before, after = nibabel.load(name), nibabel.load(output)
    assert after.header == before.header and len(after.header.extensions) == 1
    assert (after.dataobj.slope, after.dataobj.inter) == (0.5, -1024)
    assert_denoised(after.get_fdata().T, before.get_fdata().T, 2 if shape[2] == 1 else 3)
    assert shell(f"denoise - {QUICK}", Path(name).read_bytes()).out == Path(output).read_bytes()
    Path(name).write_bytes(Path(name).read_bytes()[:-4])
    assert "damaged" in shell(f"denoise {name} -f", status=1).err


def test_nifti_names_its_extra(shell, monkeypatch):
    monkeypatch.setitem(sys.modules, "nibabel", None)
    Path("a.nii").touch()
    assert "torchsubband[nifti]" in shell("denoise a.nii", status=1).err


@pytest.mark.parametrize("mode", ["RGBA", "LA", "P", "I;16B"])
def test_an_everyday_lzw_tiff_needs_no_extra(shell, mode):
    grey = Image.fromarray(noisy(9, 12, dtype=np.uint8, offset=128))
    deep = Image.fromarray(noisy(9, 12, dtype=">u2"))
    (deep if mode == "I;16B" else grey.convert(mode)).save("a.tif", compression="tiff_lzw")
    shell("denoise a.tif b.tif --sigma 0 --bank haar --levels 1")
    assert torch.equal(read_image("b.tif"), read_image("a.tif"))


def test_an_array_with_its_colours_last(shell):
    array = noisy(9, 12, 3, dtype=np.float64)
    np.save("a.npy", array)
    assert "--channel-axis -1" in shell(f"denoise a.npy {QUICK}").err
    assert shell(f"denoise a.npy b.npy --channel-axis -1 {QUICK}").err == ""
    x = torch.from_numpy(array)
    wanted = tsb.apps.denoise(x, 20.0, bank="haar", levels=1, channel_axis=-1)
    np.testing.assert_allclose(np.load("b.npy"), wanted)
