"""Many lots, unattended: each is predicted in a worker process and gets a row in one summary."""
