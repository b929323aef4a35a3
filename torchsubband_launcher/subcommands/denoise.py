"""`torchsubband denoise`."""

from typing import Annotated, Literal

from typer import Option

from ..files import Files, Folder, Force, Format, plan

USAGE = "[OPTIONS] FILE [OUTPUT] | FILE... -o FOLDER"
EXAMPLES = (
    "noisy.jpg clean.png --bank photo-denoise-2",
    "noisy.png --sigma 25",
    "*.jpg -o clean/",
    "brain.nii.gz",
    "speech.wav",
    "log.csv --column ecg",
    "stack.tif --ndim 2",
    "volume.npz clean.npz --key ct --bank sym4 --threshold soft --decimated",
)


def command(
    files: Files,
    folder: Folder = None,
    kind: Format = None,
    sigma: Annotated[
        float | None,
        Option(help="The noise's deviation in the file's units; estimated if left out."),
    ] = None,
    bank: Annotated[
        str | None,
        Option(
            help="A name or a file; photo-denoise-2 is the best for photographs. "
            "By default photo-denoise, or a wavelet in 3-D."
        ),
    ] = None,
    levels: Annotated[int | None, Option(help="How many times to split.")] = None,
    threshold: Annotated[
        Literal["soft", "hard", "learned"] | None, Option(help="How coefficients shrink.")
    ] = None,
    decimated: Annotated[
        bool | None,
        Option("--decimated/--undecimated", help="Decimating is quicker, and a little worse."),
    ] = None,
    ndim: Annotated[
        int | None,
        Option(help="How many of the last axes to filter; 2 takes a stack slice by slice."),
    ] = None,
    key: Annotated[str | None, Option(help="Which array of a .npz that has several.")] = None,
    channel_axis: Annotated[
        int | None, Option(help="An array's axis of channels. Three are taken as RGB.")
    ] = None,
    column: Annotated[
        list[str] | None,
        Option(help="A table's column, by name or from 1; repeat it. By default all but time."),
    ] = None,
    delimiter: Annotated[
        str | None, Option(help="What parts a table's cells, if in doubt: , ; | tab or space.")
    ] = None,
    decimal: Annotated[
        str | None, Option(help="A table's decimal mark, if in doubt: a point or a comma.")
    ] = None,
    layout: Annotated[
        Literal["columns", "rows"] | None, Option(help="Where a table's signals are, if in doubt.")
    ] = None,
    force: Force = False,
) -> int:
    """Remove white noise from images, volumes, sounds and tables.

    FILE is an image, a TIFF stack, a NIfTI volume, an array in a .npy or .npz file, a sound, or a
    CSV or text table. Its dtype, range, alpha, voxel geometry, sample rate and other columns are
    kept. OUTPUT is by default its name with -denoised. Either may be -, for a pipe.

    Without -o a second name is the output, so always give -o with a glob such as *.jpg.
    """
    batch = plan(files, folder, force, kind)
    from torchsubband.cli import denoise, signals

    table = signals.TableOptions(column, delimiter, decimal, layout)
    options = denoise.Options(
        sigma, bank, levels, threshold, decimated, ndim, key, channel_axis, table
    )
    return denoise.run(batch, options)
