"""`thermopiv doctor`."""

import platform

import click

from thermopiv.errors import BackendError, ThermopivError


@click.command()
def doctor() -> None:
    """Show what works on this machine, and how fast."""
    from thermopiv import backends
    from thermopiv.jobs import selftest
    from thermopiv.results import versions

    for name, version in versions().items():
        click.echo(f"{name:<12} {version}")
    click.echo(f"{'system':<12} {platform.system()} {platform.machine()}")
    click.echo(f"{'cores':<12} {backends.usable_cores()}")

    height, width = selftest.SHAPE
    click.echo(f"\nBack ends, best first, checked on a known shift in {width} x {height} px:")
    wrong = []
    for name in backends.NAMES:
        try:
            backend = backends.select(name)
            check = selftest.check(backend)
        except BackendError as error:
            click.echo(f"{name:<12} unavailable: {error}")
            continue
        click.echo(f"{name:<12} {'works' if check.passed else 'WRONG'}: {backend.description}")
        click.echo(
            f"{'':<12} error {check.error:.3f} px, {100 * check.valid_share:.1f} % valid, "
            f"{check.pairs_per_second:.1f} pairs/s"
        )
        if not check.passed:
            wrong.append(name)
    if wrong:
        raise ThermopivError(
            f"The known shift was not recovered on {' and '.join(wrong)}. Reinstall thermopiv, "
            "and report the lines above if that does not help."
        )
