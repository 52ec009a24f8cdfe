"""`thermopiv doctor`."""

import platform
from contextlib import closing
from pathlib import Path

import click

from thermopiv.errors import BackendError, ThermopivError


@click.command()
@click.option(
    "--benchmark",
    is_flag=True,
    help="Also time whole PIV jobs from files, and say whether disk, host or device limits them.",
)
@click.option(
    "--folder",
    type=click.Path(exists=True, file_okay=False, path_type=Path),
    metavar="DIR",
    help="Run the benchmark on this folder's disk. By default it is the current folder. Its "
    "temporary files take up to 4.6 GB.",
)
def doctor(benchmark: bool, folder: Path | None) -> None:
    from thermopiv import backends
    from thermopiv.demo import selftest
    from thermopiv.results import versions
    from thermopiv.thermography import selfcheck as infrared
    from thermopiv.velocimetry import selfcheck

    for name, version in versions().items():
        click.echo(f"{name:<12} {version}")
    click.echo(f"{'system':<12} {platform.system()} {platform.machine()}")
    click.echo(f"{'cores':<12} {backends.usable_cores()}")

    height, width = selftest.SHAPE
    click.echo(f"\nBack ends, best first, checked on a known shift in {width} x {height} px:")
    wrong, working = [], []
    for name in backends.NAMES:
        try:
            backend = backends.select(name)
            check = selftest.check(backend)
        except BackendError as error:
            click.echo(f"{name:<12} unavailable: {error}")
            continue
        except Exception as error:  # a compiler's or a driver's words belong in the report
            click.echo(f"{name:<12} FAILS: {type(error).__name__}: {error}")
            wrong.append(name)
            continue
        click.echo(f"{name:<12} {'works' if check.passed else 'WRONG'}: {backend.description}")
        click.echo(
            f"{'':<12} error {check.error:.3f} px, {100 * check.valid_share:.1f} % valid, "
            f"{check.pairs_per_second:.1f} pairs/s"
        )
        agreements: list[selfcheck.Agreement | infrared.Agreement] = []
        if name == "cuda":
            host = backends.best_host()
            agreements = [*selfcheck.compare(backend, host), *infrared.compare(backend, host)]
        for agreement in agreements:
            click.echo(f"{'':<12} {'agrees' if agreement.passed else 'DIFFERS'}, {agreement}")
        if not check.passed or not all(agreement.passed for agreement in agreements):
            wrong.append(name)
        else:
            working.append(backend)
    if working and (benchmark or folder):
        from thermopiv.demo import throughput

        click.echo()
        with closing(throughput.benchmark(working, folder or Path())) as lines:
            for line in lines:
                click.echo(line)
    if wrong:
        raise ThermopivError(
            f"The checks failed on {' and '.join(wrong)}. Reinstall thermopiv, "
            "and report the lines above if that does not help."
        )
