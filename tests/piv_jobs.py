"""A PIV job from a dict of its keys, with an executor or an observer of the test's own."""

from thermopiv.jobs import protocol
from thermopiv.jobs.loading import load


def run_piv(keys, executor=None, observer=None, **more):
    return protocol.run(*load({"kind": "piv", **keys, **more}), observer, executor)


def pairs_done(outcome):
    return outcome.processed.get("Vectors", 0)
