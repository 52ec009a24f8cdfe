"""Work from files to a stored result: one runner, and the jobs that go through it."""
