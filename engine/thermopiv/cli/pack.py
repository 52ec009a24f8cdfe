"""`thermopiv pack`."""

from pathlib import Path

import click

from thermopiv.cli.flags import LocalPath


@click.command()
@click.argument("inputs", nargs=-1, required=True, metavar="INPUT...")
@click.option(
    "-o", "--output", required=True, type=LocalPath(), metavar="OUT.zarr", help="Where to write."
)
@click.option("--overwrite", is_flag=True, help="Replace an earlier stack at the output.")
def pack(inputs: tuple[str, ...], output: Path, overwrite: bool) -> None:
    """INPUT is a folder, a glob or image files. `thermopiv piv` reads the stack just as it reads
    the files, which are left as they are.
    """
    from thermopiv import stacks
    from thermopiv.execution.progress import Display

    stack = stacks.open_stack(list(inputs))
    for note in stack.notes:
        click.echo(note)
    with Display() as display:
        display.begin("Packing", len(stack), "frames")
        stacks.pack(stack, output, overwrite=overwrite, progress=display.advance)
    height, width = stack.shape[-2:]
    stored = sum(file.stat().st_size for file in output.rglob("*") if file.is_file())
    raw = len(stack) * height * width * stack.dtype.itemsize
    click.echo(
        f"Frames:  {len(stack)} of {width} x {height} px, {stack.dtype}"
        f"\nSize:    {stored / 1e6:.1f} MB, {100 * stored / raw:.0f} % of the raw pixels"
        f"\nStack:   {click.format_filename(output)}"
    )
